"""The errors that the package raises for bad input, and the helpers that word them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class GbnError(ValueError):
    """Bad input. The message names the cause and the place."""


class ModelError(GbnError):
    """A model, a parameter value or a query that makes no sense."""


class DataError(GbnError):
    """Data that cannot be read, or that do not match the model."""


class SingularError(GbnError):
    """A density was asked of variables that have none."""


class LimitError(GbnError):
    """A request past a stated limit of size."""


class RoundingWarning(UserWarning):
    """A verdict that is exact about the model's decimals, but that rounding in them decided."""


class at:
    """Put a place in front of any of these errors that is raised inside."""

    def __init__(self, place: object) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, GbnError):
            error.args = (f"{self.place}: {error}",)


def suggest(name: object, known: Iterable[str]) -> str:
    """Return '; did you mean ...?' for the known name nearest to a misspelt one, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name)[:200].casefold(), folded, n=1, cutoff=0.5)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas, cutting a long list short."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def choose(what: str, value: object, options: Iterable[str]) -> None:
    """Refuse a keyword argument that is not one of its options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ModelError(f"{what} must be one of {', '.join(map(repr, options))}, not {value!r}")


def count(what: str, value: object, least: int = 1) -> int:
    """Return a whole-number argument, or refuse it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return value.__index__()
