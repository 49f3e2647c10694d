"""One line on a terminal that names the stage of long work, such as "fitting > start 3/24 > iteration 12 (5 s)".

    with progress.stage("start", total=24) as stage:
        for start in stage.counted(starts):
            ...

Stages nest, and `stage` also serves as a decorator. The work only counts its steps. A second thread draws the line, so
it appears even during one long call, unless that call holds the interpreter's lock. Only the main thread of the main
process has a line, and only if standard error is a terminal or a notebook. Elsewhere a stage does nothing.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TextIO, TypeVar

T = TypeVar("T")

DELAY_SECONDS = 2.0  # shorter work ends before anyone wonders about it
_REDRAW_SECONDS = 0.2  # often enough to look alive, and too seldom to slow the work
_DEFAULT_COLUMNS = 80  # for a stream that does not tell its width


@dataclass
class Stage:
    """A part of the work, with the number of its steps that are done and, if it is known, their total."""

    title: str
    total: int | None = None
    done: int = 0

    def advance(self, steps: int = 1) -> None:
        self.done += steps

    def counted(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items, and count each as done when the next is asked for."""
        for item in items:
            yield item
            self.done += 1

    def __str__(self) -> str:
        if self.total is not None:
            return f"{self.title} {self.done:,}/{self.total:,}"
        return f"{self.title} {self.done:,}" if self.done else self.title


class _Line:
    """The line on the terminal, and the thread that redraws it until `close` is called."""

    def __init__(self, stream: TextIO) -> None:
        self.stages: list[Stage] = []
        self.process = os.getpid()
        self._stream = stream
        self._began = time.monotonic()
        self._width = 0  # of the text on the screen
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, name="gbn_sym progress", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self.erase()

    def erase(self) -> None:
        if self._width:
            self._write("")

    def _keep_drawing(self) -> None:
        pause = DELAY_SECONDS
        while not self._closed.wait(pause):
            pause = _REDRAW_SECONDS
            if stages := self.stages[:]:
                self._write(f"{' > '.join(map(str, stages))} ({time.monotonic() - self._began:.0f} s)")

    def _write(self, text: str) -> None:
        """Replace the line. The cursor returns to its start, so that a warning overwrites it."""
        room = _columns(self._stream) - 1  # a line that wraps could not be cleared
        if len(text) > room:
            text = ("..." + text[len(text) - room + 3 :])[:room]
        with _writing, suppress(OSError, ValueError):  # the work goes on if the terminal has been closed
            self._stream.write(f"\r{text:{min(self._width, room)}}\r")
            self._stream.flush()
        self._width = len(text)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)
_is_hidden: ContextVar[bool] = ContextVar("is_hidden", default=False)

# A process that was forked in the middle of a write would inherit a locked stream.
_writing = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_writing.acquire, after_in_parent=_writing.release, after_in_child=_writing.release)


@contextmanager
def stage(title: str, total: int | None = None) -> Iterator[Stage]:
    """Show the enclosed work under this title, once the outermost stage has lasted `DELAY_SECONDS`.

    Do not yield from a generator inside a stage, since the line would stay while the generator's caller prints.
    """
    current = Stage(title, total)
    if not _is_watched():
        yield current
        return
    outer = _line.get()
    line = outer or _Line(sys.stderr)
    token = _line.set(line)
    line.stages.append(current)
    try:
        yield current
    finally:
        line.stages.pop()
        _line.reset(token)
        if outer is None and line.process == os.getpid():
            line.close()


@contextmanager
def hidden(wanted: bool = True) -> Iterator[None]:
    """Show none of the enclosed stages."""
    token = _is_hidden.set(wanted or _is_hidden.get())
    try:
        yield
    finally:
        _is_hidden.reset(token)


def erase() -> None:
    """Make room for a message on standard error. The line is drawn again below it."""
    if line := _line.get():
        line.erase()


def _is_watched() -> bool:
    """Say whether a person can see what this thread writes to standard error, and has not turned progress off."""
    if _is_hidden.get() or threading.current_thread() is not threading.main_thread():
        return False
    if line := _line.get():
        return line.process == os.getpid()
    try:
        is_screen = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    except (AttributeError, ValueError):  # standard error is missing or closed
        return False
    return is_screen and os.environ.get("GBN_SYM_PROGRESS") != "0" and not _is_worker_process()


def _is_worker_process() -> bool:
    multiprocessing = sys.modules.get("multiprocessing")  # a worker has imported it, and others need not
    return multiprocessing is not None and multiprocessing.parent_process() is not None


def _columns(stream: TextIO) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or _DEFAULT_COLUMNS
    except (AttributeError, OSError, ValueError):
        return _DEFAULT_COLUMNS
