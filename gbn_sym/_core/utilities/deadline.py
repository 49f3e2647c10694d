"""The time that a symbolic query may take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import LimitError, ModelError

_deadline: ContextVar[tuple[float, str] | None] = ContextVar("deadline", default=None)


def checked_seconds(timeout: float) -> float:
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or math.isnan(timeout) or timeout < 0:
        raise ModelError(f"timeout must be a number of seconds, not {timeout!r}")
    return timeout


@contextmanager
def deadline(seconds: float, advice: str) -> Iterator[None]:
    """A query that is part of another shares its time."""
    message = f"the query needs more than its {seconds:g} seconds; {advice}, or raise timeout="
    token = _deadline.set(_deadline.get() or (time.monotonic() + seconds, message))
    try:
        yield
    except RecursionError:
        raise LimitError(f"the result is nested too deeply; {advice}") from None
    except SystemError:  # NumPy goes on with a product of objects after one of them has raised
        if _deadline.get() is None:
            raise LimitError(message) from None
        raise
    finally:
        _deadline.reset(token)


def allow(seconds: float = 0.0) -> None:
    """Call before a step that cannot be interrupted, with the time that it is expected to take."""
    if (current := _deadline.get()) and time.monotonic() + seconds > current[0]:
        _deadline.set(None)  # which marks it as passed
        raise LimitError(current[1])
