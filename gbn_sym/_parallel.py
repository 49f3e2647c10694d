"""Running independent jobs here or on a `concurrent.futures` executor, with the same results."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_blas: dict[str, Any] = {"users": 0}


def run_all(job: Callable[[Any], Any], items: Sequence[Any], executor: Executor | None, title: str = "") -> list[Any]:
    """job(item) for each item, in order. A title shows a progress bar on standard error."""
    futures = [executor.submit(job, item) for item in items] if executor else []
    results: Any = (future.result() for future in futures) if executor else map(job, items)
    if title:
        from tqdm import tqdm

        results = tqdm(results, total=len(items), desc=title, leave=False)
    try:
        return list(results)
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two only fight for cores."""
    if not wanted:
        yield
        return
    with _lock:
        if "controller" not in _blas:
            from threadpoolctl import ThreadpoolController

            _blas["controller"] = ThreadpoolController().select(user_api="blas")
        if not _blas["users"]:
            _blas["limit"] = _blas["controller"].limit(limits=1)
        _blas["users"] += 1
    try:
        yield
    finally:
        with _lock:
            _blas["users"] -= 1
            if not _blas["users"]:
                _blas["limit"].restore_original_limits()
