"""What a pickle carries: the schema, and the name of one function."""

import json
from collections.abc import Callable
from typing import Any, SupportsIndex

from .schema import FORMAT, LATER_RELEASE, Decoder, Encoder, is_registered

# How to open the payload of each earlier format.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {}


def restore(version: int, payload: Any = None, *later: Any) -> Any:
    if version > FORMAT:
        raise ValueError(f"This result {LATER_RELEASE}")
    if version < FORMAT:
        return MIGRATIONS[version](payload)
    text, arrays, foreign = payload
    return Decoder(arrays, foreign).decode(json.loads(text))


# Every release has this function under this name, so an earlier one too can say that it is too old.
restore.__module__, restore.__qualname__ = "pytfb.results", "_restore"


class PicklesAsSchema:
    """A registered class is pickled as its schema. A user's subclass of it is pickled as any object is."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not is_registered(self):
            return super().__reduce_ex__(protocol)
        encoder = Encoder(foreign=[])
        text = encoder.text(encoder.encode(self))
        return restore, (FORMAT, (text, encoder.arrays, encoder.foreign))
