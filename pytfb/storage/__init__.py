"""Results as plain arrays and JSON: the schema, the file, and what pickles carry."""

from . import labels, records, schema

__all__ = ["labels", "records", "schema"]

for _tag, _record in records.RECORDS.items():
    schema.register(_tag, _record)
