"""Running independent jobs here or on a `concurrent.futures` executor, with the same results."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


def run_all(job: Callable[[Any], Any], items: Sequence[Any], executor: Executor | None, title: str = "") -> list[Any]:
    """job(item) for each item, in order. A title shows a progress bar on standard error."""
    with one_blas_thread():
        futures = [executor.submit(job, item) for item in items] if executor else []
        results: Any = (future.result() for future in futures) if executor else map(job, items)
        if title:
            from tqdm import tqdm

            results = tqdm(results, total=len(items), desc=title, unit="batch", leave=False)
        try:
            return list(results)
        finally:
            for future in futures:
                future.cancel()


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[Any]:
    """NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two only fight for cores.

    The setting belongs to the whole process, so only the main thread changes it.
    """
    if wanted and threading.current_thread() is threading.main_thread():
        return _blas().limit(limits=1)
    return nullcontext()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
