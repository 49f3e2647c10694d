"""The time and the work that a search may take, and the exceptions with which it gives up.

A search runs inside `with budget.share():` and calls `spend` before each piece of work. The current limits are kept in
a context variable, so that the arithmetic deep inside a search needs no further argument. A caller that wants
the same result on every machine adds `with work_limit(n):`, whose operations are shared out just as the time is.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from gbn_sym._checker import Exhausted
from gbn_sym._core.limits import SEARCH_STEP, SEARCH_WORK
from gbn_sym._core.utilities.deadline import checked_seconds

PAST_WORK_LIMIT = "the search passed the limit of work that an analysis sets"


class Undecided(Exception):
    """The search cannot reach a verdict. The message becomes the `reason` of the proof."""


class AttemptFailed(Undecided):
    """One attempt failed, but another may succeed. Usually a random point or a prime was not generic."""


@dataclass
class _Account:
    """The operations that are left to all the searches inside one `work_limit`, and whether any was refused some."""

    left: float
    has_stopped_work: bool = False


@dataclass
class _Allowance:
    """The deadline of one part of a search, and the operations that it has done so far.

    It must leave `reserve` operations in the account, for the parts that follow.
    """

    deadline: float
    account: _Account
    reserve: float
    work: int = 0


_allowance: ContextVar[_Allowance] = ContextVar("allowance")
_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def work_limit(operations: float) -> Iterator[_Account]:
    """Give the enclosed searches this many operations in all. The checker's work is not counted."""
    token = _account.set(account := _Account(operations))
    try:
        yield account
    finally:
        _account.reset(token)


class Budget:
    """The seconds that a proof may take, counted from the moment when the budget is made."""

    def __init__(self, seconds: float) -> None:
        self.seconds = checked_seconds(seconds)
        self._deadline = time.monotonic() + seconds

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative once the time is over."""
        return self._deadline - time.monotonic()

    @contextmanager
    def share(self, part: float = 1.0) -> Iterator[None]:
        """Give the enclosed code this part of the remaining time and work. Then `spend` raises `Exhausted`."""
        account = _account.get() or _Account(math.inf)
        reserve = (1 - part) * max(account.left, 0) if account.left < math.inf else 0
        token = _allowance.set(_Allowance(time.monotonic() + part * self.left, account, reserve))
        try:
            yield
        finally:
            _allowance.reset(token)


def spend(work: int) -> None:
    """Account for `work` small operations before they are done, and raise `Exhausted` if a limit is passed.

    Callers pass rough estimates. Work that FLINT does in C is divided by a constant, since it is so much cheaper than
    an operation in Python. `spend(0)` only checks the clock.
    """
    allowance = _allowance.get()
    allowance.work += work
    if work > SEARCH_STEP or allowance.work > SEARCH_WORK:
        raise Exhausted("the computation is past the limit of size")
    if work > allowance.account.left - allowance.reserve:
        allowance.account.has_stopped_work = True
        raise Exhausted(PAST_WORK_LIMIT)
    allowance.account.left -= work
    if time.monotonic() > allowance.deadline:
        raise Exhausted("the time budget ran out")
