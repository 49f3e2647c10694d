"""The time limit of a symbolic query, which its steps check as they go."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import LimitError, ModelError
from . import progress

# The time at which the current query must end, and the message to raise if it does not.
_deadline: ContextVar[tuple[float, str] | None] = ContextVar("deadline", default=None)


def checked_seconds(timeout: float) -> float:
    """Return a user's `timeout` if it is a non-negative number of seconds, and refuse anything else, even a bool."""
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or math.isnan(timeout) or timeout < 0:
        raise ModelError(f"timeout must be a number of seconds, not {timeout!r}")
    return timeout


@contextmanager
def deadline(seconds: float, advice: str) -> Iterator[None]:
    """Set a time limit for the enclosed query. A query inside another shares the outer one's limit.

    `advice` tells the user what to try if the limit is passed.
    """
    message = f"the query needs more than its {seconds:g} seconds; {advice}, or raise timeout="
    token = _deadline.set(_deadline.get() or (time.monotonic() + seconds, message))
    try:
        with progress.stage("symbolic query"):
            yield
    except RecursionError:
        raise LimitError(f"the result is nested too deeply; {advice}") from None
    except SystemError:  # NumPy goes on with a product of objects after one of them has raised
        if _deadline.get() is None:
            raise LimitError(message) from None
        raise
    finally:
        _deadline.reset(token)


def check_deadline(seconds: float = 0.0) -> None:
    """Raise `LimitError` if a step that takes this many seconds would end after the deadline.

    Call it before each step that cannot be interrupted.
    """
    if (current := _deadline.get()) and time.monotonic() + seconds > current[0]:
        _deadline.set(None)  # tells `deadline` that the time has run out
        raise LimitError(current[1])
