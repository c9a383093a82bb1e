"""Saying what long work is doing: on one refreshed line in a terminal, and sparsely in a log file.

A thread on the first rank watches the clock, so the solvers only have to name their stages. It never calls MPI.
"""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from mpi4py import MPI

F = TypeVar("F", bound=Callable)

PATIENCE = 10.0  # seconds of silence before the first word
REFRESH = 0.5
# In a log file the pauses grow by this factor, up to the longest.
LOG_GROWTH = 3
LONGEST_PAUSE = 600.0
ERASE = "\r\033[K"

_stages: list[str] = []
_reporters: list[Reporter] = []


@contextmanager
def doing(stage: str) -> Iterator[None]:
    """Name a stage of the work. It also serves as a decorator."""
    _stages.append(stage)
    try:
        yield
    finally:
        _stages.pop()


def reported(function: F) -> F:
    """For a public function. Called from another one it is only a stage, and that one decides on silence."""

    @wraps(function)
    def reporting(*args: Any, **kwargs: Any) -> Any:
        speaks = not _stages and MPI.COMM_WORLD.rank == 0 and kwargs.get("verbose", True)
        with doing(function.__name__), _watched() if speaks else nullcontext():
            return function(*args, **kwargs)

    return cast(F, reporting)


@contextmanager
def _watched() -> Iterator[None]:
    reporter = Reporter(is_terminal())
    reporter.start()
    _reporters.append(reporter)
    try:
        yield
    finally:
        _reporters.pop()
        reporter.finish()


def say(text: str) -> None:
    """Print a line of results, in place of the report. The silence starts anew."""
    if not _reporters:
        print(text, flush=True)
        return
    with _reporters[-1].interrupted():
        print(text, flush=True)


def is_terminal() -> bool:
    """Does standard error end on a screen? Under Open MPI it is a pipe to mpiexec, whose own one counts."""
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return sys.stderr.isatty()
    with suppress(OSError):
        return str(Path(f"/proc/{os.getppid()}/fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    return False


class Reporter(threading.Thread):
    def __init__(self, refreshes: bool) -> None:
        super().__init__(name="parhopf progress", daemon=True)
        self._refreshes = refreshes
        self._lock = threading.Lock()
        self._finished = threading.Event()
        self._is_shown = False
        self._restart()

    def run(self) -> None:
        while not self._finished.wait(REFRESH):
            self.look()

    def look(self) -> None:
        """Report, if that is due. A closed stream must not end the work."""
        with self._lock, suppress(OSError, ValueError):
            self._report(time.monotonic() - self._silent_since)

    def finish(self) -> None:
        self._finished.set()
        self.join()
        self._erase()

    @contextmanager
    def interrupted(self) -> Iterator[None]:
        with self._lock:
            self._erase()
            yield
            self._restart()

    def _restart(self) -> None:
        self._silent_since = time.monotonic()
        self._due = PATIENCE

    def _report(self, seconds: float) -> None:
        if seconds < self._due:
            return
        line = f"parhopf, for {seconds:.0f} s: {'; '.join(list(_stages))}"
        if self._refreshes:
            # A line that wraps could not be erased.
            _write(ERASE + line[: shutil.get_terminal_size((100, 0)).columns - 1])
            self._is_shown = True
        else:
            _write(line + "\n")
            self._due = min(LOG_GROWTH * seconds, seconds + LONGEST_PAUSE)

    def _erase(self) -> None:
        if self._is_shown:
            _write(ERASE)
            self._is_shown = False


def _write(text: str) -> None:
    sys.stderr.write(text)
    sys.stderr.flush()
