"""Running jobs reproducibly: their seeds, their BLAS threads, and an optional `concurrent.futures` executor.

A job gives the same result in this process as on an executor.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from ..errors import ModelError
from . import progress

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
SMALL_MATRIX = 256  # on a matrix with fewer rows, one BLAS thread is fastest


Seed: TypeAlias = (
    int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None
)


def random_generator(seed: Seed) -> np.random.Generator:
    """Make a NumPy generator from what the user passed as `seed`, or refuse it."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"a seed must be a whole number of at least 0 or a NumPy generator, not {seed!r}") from None


def run_all(job: Callable[[T], R], items: Sequence[T], executor: Executor | None, title: str = "job") -> list[R]:
    """Return `job(item)` for each item, in order. The line of progress counts them under this title."""
    with one_blas_thread():
        futures = [executor.submit(job, item) for item in items] if executor else []
        results: Iterable[R] = (future.result() for future in futures) if executor else map(job, items)
        try:
            with progress.stage(title, len(items)) as stage:
                return list(stage.counted(results))
        finally:
            for future in futures:
                future.cancel()


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread.

    NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two only compete for cores. The setting
    belongs to the whole process, so only the main thread changes it.
    """
    if wanted and threading.current_thread() is threading.main_thread():
        return _blas().limit(limits=1)
    return nullcontext()


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
