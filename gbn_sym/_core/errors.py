"""The package's exceptions and warnings, and the checks and phrases that many of their messages share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .limits import DENSE_BYTES


class GbnError(ValueError):
    """Bad input, and the base of the other errors. The message names the cause and the place.

    Attributes:
        args: The message alone.

    >>> import gbn_sym as gs
    >>> try:
    ...     gs.parse_model("y ~")
    ... except gs.GbnError as error:
    ...     print(error)
    line 1: the statement ends too soon
    """


class ModelError(GbnError):
    """A model, a parameter value or a query that makes no sense.

    Attributes:
        args: The message alone.

    >>> import gbn_sym as gs
    >>> try:
    ...     gs.parse_model("y ~ y")
    ... except gs.ModelError as error:
    ...     print(error)
    line 1: not supported: feedback loops, as of 'y' on itself
    """


class DataError(GbnError):
    """Data that cannot be read, or that do not match the model.

    Attributes:
        args: The message alone.

    >>> import gbn_sym as gs
    >>> try:
    ...     gs.fit(gs.parse_model("y ~ x"), {"x": [1, 2, 3]})
    ... except gs.DataError as error:
    ...     print(error)
    the data have no entry for 'y'
    """


class SingularError(GbnError):
    """A density was asked of variables that have none, since one is an exact function of the others.

    Attributes:
        args: The message alone.

    >>> import gbn_sym as gs
    >>> net = gs.Network()
    >>> net.add_node("x", noise=1)
    >>> net.add_node("y", parents={"x": 2}, noise=0)
    >>> try:
    ...     net.at().loglik({"x": [1], "y": [2]})
    ... except gs.SingularError:
    ...     print("no density")
    no density
    """


class LimitError(GbnError):
    """A request past a limit of size. docs/limits.md lists them.

    Attributes:
        args: The message alone.

    >>> import gbn_sym as gs
    >>> try:
    ...     gs.parse_model("dag " + "{" * 200)
    ... except gs.LimitError as error:
    ...     print(error)
    line 1: braces are nested more than 100 deep
    """


class RoundingWarning(UserWarning):
    """A verdict that is exact about the model's decimals, but that rounding in them decided.

    Attributes:
        args: The message alone, which is also the proof's `caveat`.

    >>> import gbn_sym as gs
    >>> import warnings
    >>> net = gs.Network()
    >>> net.add_node("x")
    >>> net.add_node("m", parents={"x": 1 / 3})
    >>> net.add_node("y", parents={"m": 3, "x": -1})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     gs.prove_independence(net, "x", "y").verdict
    'dependent'
    >>> caught[0].category is gs.RoundingWarning
    True
    """


_warns_of_rounding = ContextVar("warns of rounding", default=True)


def warn_of_rounding(message: str, stacklevel: int) -> None:
    """Issue a `RoundingWarning` unless they are turned off. `stacklevel` is as for `warnings.warn`."""
    if _warns_of_rounding.get():
        warnings.warn(message, RoundingWarning, stacklevel=stacklevel + 1)


@contextmanager
def no_rounding_warnings() -> Iterator[None]:
    """Turn off rounding warnings, for callers that report a proof's `caveat` themselves.

    Unlike a warnings filter, this affects only the current thread.
    """
    token = _warns_of_rounding.set(False)
    try:
        yield
    finally:
        _warns_of_rounding.reset(token)


class at:
    """A context manager that puts a place, such as "line 3", in front of any `GbnError` raised inside it."""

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


def require_dense(rows: int, columns: int, what: str, alternative: str) -> None:
    """Refuse a dense matrix that is too large, before any of it is allocated."""
    size = 8 * int(rows) * int(columns)
    if size > DENSE_BYTES:
        raise LimitError(
            f"{what} would be a dense {rows:,} x {columns:,} matrix of {size / 2**30:,.1f} GiB, "
            f"past the limit of {DENSE_BYTES / 2**30:g} GiB; {alternative}"
        )
