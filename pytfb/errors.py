"""Errors, warnings, and the collector that makes each warning appear once a call."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class InputError(ValueError):
    """The data cannot be analysed as given. The message names the cause and the remedy."""


class OptionError(InputError, TypeError):
    """An option is unknown, has an invalid value, or does not apply to the chosen fit."""


class MemoryLimitError(InputError, MemoryError):
    """The job would need more memory than is available, and was not started."""


class InfeasibleError(InputError):
    """No weights reach the exact balance, or the tolerance, that a baseline was asked for."""


class SolverError(RuntimeError):
    """The solver is unavailable or found no weights."""


class SplitError(RuntimeError):
    """A fold failed. The message names its split; ``__cause__`` holds the original error."""


class TFBWarning(UserWarning):
    """Base class of every warning from pytfb."""


class DataWarning(TFBWarning):
    """Rows or columns were dropped, an option was ignored, or an input was read in one of two ways."""


class OverlapWarning(TFBWarning):
    """The groups overlap so little that the estimate rests on few rows or on extrapolation."""


class ModelWarning(TFBWarning):
    """The outcome model is degenerate, did not converge, or may not match R's."""


class ScaleWarning(TFBWarning):
    """The answer depends on the outcome's units."""


class SolverWarning(TFBWarning):
    """The weights are not certified optimal, or another solver took over."""


class Note(NamedTuple):
    """A warning on its way up. Notes with the same text merge, pooling the items that fill its ``{}``."""

    category: type[TFBWarning]
    text: str
    items: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        return self.text.replace("{}", listing(self.items), 1) if self.items else self.text


_collector: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


class EntryPoint(NamedTuple):
    """The public function that the user called, and the options that it accepts, apart from a model's own."""

    name: str
    options: frozenset[str]


current_entry_point: ContextVar[EntryPoint | None] = ContextVar("call", default=None)


def accepts(option: str) -> bool:
    """Whether the function that the user called has this option, so that advice may name it."""
    call = current_entry_point.get()
    return call is None or option in call.options


def offer(option: str, advice: str, otherwise: str = "") -> str:
    """The advice, if the function that the user called has the option that it names."""
    return advice if accepts(option) else otherwise


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def note(category: type[TFBWarning], text: str, items: Iterable[str] = ()) -> None:
    """Warn at the end of the public call in progress, or now if there is none."""
    entry = Note(category, text, tuple(items))
    collected = _collector.get()
    if collected is not None:
        collected.append(entry)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("pytfb.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(entry.message, category, stacklevel=level)


def pending_notes() -> list[Note]:
    """The notes of the call in progress, merged."""
    return _merged(_collector.get() or [])


def _merged(notes: list[Note]) -> list[Note]:
    items: dict[tuple[type[TFBWarning], str], dict[str, None]] = {}
    for entry in notes:
        items.setdefault((entry.category, entry.text), {}).update(dict.fromkeys(entry.items))
    return [Note(category, text, tuple(found)) for (category, text), found in items.items()]


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Hold notes back in a list, which a worker can return with its result."""
    notes: list[Note] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


@contextmanager
def calling(call: EntryPoint | None) -> Iterator[None]:
    token = current_entry_point.set(call)
    try:
        yield
    finally:
        current_entry_point.reset(token)


def with_options(*also: str, without: Iterable[str] = ()) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Below ``warns_once``: the options that a function takes through ``**``, and those it has only to refuse."""

    def mark(function: Callable[P, T]) -> Callable[P, T]:
        vars(function)["options"] = options_of(function).union(also).difference(without)
        return function

    return mark


def options_of(function: Callable[..., object]) -> frozenset[str]:
    parameters = inspect.signature(function).parameters.values()
    return getattr(function, "options", frozenset(p.name for p in parameters if p.kind != p.VAR_KEYWORD))


def warns_once(function: Callable[P, T]) -> Callable[P, T]:
    """Give each distinct warning of a public function once, when it returns, with advice that suits that function."""
    call = EntryPoint(function.__name__, options_of(function))

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with calling(current_entry_point.get() or call), collecting() as notes:
            result = function(*args, **kwargs)
        for entry in _merged(notes):
            note(*entry)
        return result

    return wrapper
