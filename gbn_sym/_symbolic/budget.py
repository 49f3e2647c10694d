"""The time and the work that a search may take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from gbn_sym._checker import Exhausted
from gbn_sym._core.errors import ModelError
from gbn_sym._core.limits import SEARCH_STEP, SEARCH_WORK


class Undecided(Exception):
    """The search cannot go on, for the reason given."""


class Unlucky(Undecided):
    """What one point suggested is not so. Another point may do."""


@dataclass
class _Share:
    end: float
    work: int = 0


_share: ContextVar[_Share] = ContextVar("share")


class Budget:
    def __init__(self, seconds: float) -> None:
        if not isinstance(seconds, int | float) or math.isnan(seconds) or seconds < 0:
            raise ModelError(f"timeout must be a number of seconds, not {seconds!r}")
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    @contextmanager
    def share(self, part: float = 1.0) -> Iterator[None]:
        """Run on this part of the time that is left. `spend` raises `Exhausted` past it."""
        token = _share.set(_Share(time.monotonic() + part * self.left))
        try:
            yield
        finally:
            _share.reset(token)


def spend(work: int) -> None:
    """Account for so many small operations before they are done."""
    share = _share.get()
    share.work += work
    if work > SEARCH_STEP or share.work > SEARCH_WORK:
        raise Exhausted("the computation is past the limit of size")
    if time.monotonic() > share.end:
        raise Exhausted("the time budget ran out")
