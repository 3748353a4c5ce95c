"""Results as plain arrays and JSON: the schema, the file, and what pickles carry."""

from . import forms, labels, records, schema

__all__ = ["forms", "labels", "records", "schema"]
