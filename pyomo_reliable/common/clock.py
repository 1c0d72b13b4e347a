"""A time limit that long computations check as they go."""

from __future__ import annotations

import math
import threading
import time


class OutOfTime(Exception):
    """Raised inside a computation to unwind it; never reaches the user."""


class _Helper(threading.local):
    dismissed = threading.Event()
    """Set when nobody waits for this thread's work any more, as after Ctrl-C."""


HELPER = _Helper()


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self.started = time.perf_counter()
        self.limit = math.inf if limit is None else limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    def check(self) -> None:
        if self.remaining <= 0 or HELPER.dismissed.is_set():
            raise OutOfTime

    def shifted(self, seconds: float) -> Clock:
        """The same start, with the limit moved."""
        other = Clock(self.limit + seconds)
        other.started = self.started
        return other


UNLIMITED = Clock()
