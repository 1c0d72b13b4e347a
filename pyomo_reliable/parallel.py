"""Running independent tasks here or on any `concurrent.futures.Executor`, with the same results."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
