"""The two decorators with which numba compiles `loops`, and the progress line that it shows meanwhile."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numba
from numba.core import event

from gbn_sym._core.utilities import progress

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Division by zero gives infinity, as in NumPy. Sums may be reordered, so that several numbers are added at once.
_njit = partial(numba.njit, error_model="numpy", fastmath={"reassoc", "contract"})


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function when it is first called, and keep the machine code on disk for later processes."""
    try:
        dispatcher = _njit(function, nogil=True, cache=True)
    except RuntimeError:  # there is no folder in which the cache could be written
        dispatcher = _njit(function, nogil=True)
    return cast(Callable[Arguments, Result], dispatcher)


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function into its compiled callers. It may not allocate or return an array.

    That lets numba leave out its counting of references, which would take two thirds of the time of a small model.
    """
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Callable[Arguments, Result], _njit(function, **options))


class _ShowCompilation(event.Listener):
    """Names the stage while numba compiles one of this package's loops, which takes seconds."""

    def __init__(self) -> None:
        self._stage = ExitStack()

    @staticmethod
    def _is_ours(compilation: event.Event) -> bool:
        function = compilation.data["dispatcher"].py_func
        return function.__module__ == f"{__package__}.loops" and not function.__name__.startswith("_")

    def on_start(self, compilation: event.Event) -> None:
        if self._is_ours(compilation):
            self._stage.enter_context(progress.stage("compiling the Kalman filter, once after installing"))

    def on_end(self, compilation: event.Event) -> None:
        if self._is_ours(compilation):
            self._stage.close()


event.register("numba:compile", _ShowCompilation())
