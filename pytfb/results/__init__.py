"""What users get."""

from ..storage.pickles import restore as _restore

__all__ = ["_restore"]
