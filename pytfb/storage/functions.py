"""A user's own function inside a stored result.

Its compiled code is valid only for the Python that wrote it, and can crash another. So it stays as bytes until it is
called, and is then loaded only where that is known to be safe.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import InputError

_THIS_PYTHON = sys.implementation.cache_tag
_TRIAL = """
import pickle, sys
sys.path[:], code, (rows, centres, beta, expected, tolerance) = pickle.load(sys.stdin.buffer)
kernel = pickle.loads(code)
found = sum(b * (kernel(rows[0], centre) - kernel(rows[1], centre)) for b, centre in zip(beta, centres))
sys.exit(0 if abs(found - expected) <= tolerance else 1)
"""


@dataclass(frozen=True)
class StoredFunction:
    """``code`` is None in a file. Where ``python`` is unknown, ``witness`` is a calculation that it must repeat."""

    code: bytes | None
    python: str | None
    witness: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "StoredFunction":
        import cloudpickle

        return cls(cloudpickle.dumps(function), _THIS_PYTHON)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        if self.code is None:
            why = "a saved file holds no code"
        elif self.python == _THIS_PYTHON or (self.python is None and self._passes_trial()):
            return pickle.loads(self.code)
        else:
            why = "the stored one does not run in this Python"
        raise InputError(
            f"This needs your kernelfn, and {why}. The estimate, weights, summary, balance table and their plots "
            "work without it. For the rest, run the analysis again."
        )

    def _passes_trial(self) -> bool:
        """Run it in a child process, where a crash does no harm."""
        given = pickle.dumps((sys.path, self.code, self.witness))
        try:
            return (
                subprocess.run([sys.executable, "-c", _TRIAL], input=given, capture_output=True, timeout=120).returncode
                == 0
            )
        except (OSError, subprocess.TimeoutExpired):
            return False
