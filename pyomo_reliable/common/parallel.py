"""Running independent tasks here or on any `concurrent.futures.Executor`, with the same results."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from numbers import Integral
from typing import Any, Generic, TypeVar

from ..errors import ReliableLocationError
from .clock import HELPER

Result = TypeVar("Result")


def thread_count(threads: Any) -> int:
    """None or 0 stands for all the cores that this process may use."""
    if threads is not None and not (isinstance(threads, Integral) and int(threads) >= 0):
        raise ReliableLocationError(
            f"threads is {threads!r}. Give a whole number, or None for all."
        )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(threads or cores or 1)


def side_by_side(function: Callable[..., Result], threads: int, *arguments: Any) -> list[Result]:
    """As `map`, for work that is mostly in HiGHS, which releases the GIL."""
    if threads == 1:
        return list(map(function, *arguments))
    dismissed = threading.Event()
    with ThreadPoolExecutor(threads, "", setattr, (HELPER, "dismissed", dismissed)) as pool:
        try:
            return list(pool.map(function, *arguments))
        finally:
            dismissed.set()


def run_all(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[Result]:
    """Yield `function(*task)` in order. A task that the executor loses is run here instead."""
    futures = [_submit(executor, function, task) for task in tasks]
    try:
        for task, future in zip(tasks, futures, strict=True):
            try:
                done = [] if future is None else [future.result()]
            except (Exception, CancelledError):
                done = []  # if the fault is the task's own, running it here raises it again
            yield done[0] if done else function(*task)
    finally:
        for future in filter(None, futures):
            if not future.done():
                future.cancel()


def _submit(executor: Executor | None, function: Any, task: tuple[Any, ...]) -> Future[Any] | None:
    try:
        return None if executor is None else executor.submit(function, *task)
    except RuntimeError:  # broken or shut down
        return None


class Background(Generic[Result]):
    """One call in a thread of its own, which stops at its next look at a clock if dismissed."""

    def __init__(self, function: Callable[..., Result], *arguments: Any) -> None:
        self._dismissed = threading.Event()
        self._pool = ThreadPoolExecutor(1, "", setattr, (HELPER, "dismissed", self._dismissed))
        self._future = self._pool.submit(function, *arguments)
        self._pool.shutdown(wait=False)

    @property
    def is_done(self) -> bool:
        return self._future.done()

    def result(self) -> Result:
        return self._future.result()

    def dismiss(self) -> None:
        self._dismissed.set()
        self._pool.shutdown()
