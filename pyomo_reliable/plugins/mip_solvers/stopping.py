"""Running a solver so that Ctrl-C and the time limit reach it, and no two runs overlap."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from ...common.clock import Clock
from ...reading.internals import native_model
from .settings import family

Result = TypeVar("Result")
_ONE_AT_A_TIME = threading.Lock()
_POLL, _GRACE = 0.05, 0.5  # seconds
_CPLEX_ABORTS = (13, 113, 114)
_STOPS: dict[str, Callable[[Any], object]] = {
    "gurobipy": lambda model: model.terminate(),
    "highspy": lambda highs: highs.cancelSolve(),
    "pyscipopt": lambda model: model.interruptSolve(),
    "xpress": lambda problem: problem.interrupt(2),  # the code of Ctrl-C
}


@contextlib.contextmanager
def turn(clock: Clock) -> Iterator[None]:
    """Pyomo's interfaces redirect the process's output and share its temporary files."""
    while not _ONE_AT_A_TIME.acquire(timeout=_POLL):
        clock.check()
    try:
        yield
    finally:
        _ONE_AT_A_TIME.release()


def watched(solver: Any, work: Callable[[], Result], clock: Clock) -> tuple[Result | None, bool]:
    """What `work` returns, or None if being stopped broke it; and whether Ctrl-C was pressed.

    Python sees Ctrl-C only between its own instructions, so the solver gets a thread of its own.
    That also gives HiGHS a scheduler of its own.
    """
    if hasattr(solver, "executable") or family(solver) in ("cbc", "cplex"):
        # Python ends a subprocess by itself, and CPLEX listens in the main thread.
        return work(), _cplex_saw_ctrl_c(native_model(solver))
    with ThreadPoolExecutor(1) as pool:
        thread, pressed = pool.submit(threading.get_ident).result(), False
        outcome = pool.submit(work)
        try:
            while wait([outcome], _POLL).not_done and clock.remaining > -_GRACE:
                _keep_listening()
        except KeyboardInterrupt:
            pressed = True
        stopped = not outcome.done()
        while not outcome.done():
            _ask_to_stop(solver, thread)
            wait([outcome], _POLL)
    _keep_listening()
    return None if stopped and outcome.exception() else outcome.result(), pressed


def _cplex_saw_ctrl_c(native: Any) -> bool:
    """Pyomo reports that as an error."""
    with contextlib.suppress(Exception):
        return native.solution.get_status() in _CPLEX_ABORTS
    return False


def _keep_listening() -> None:
    """Xpress puts a handler in Python's place, which would end the process."""
    handler = signal.getsignal(signal.SIGINT)
    if callable(handler) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)


def _ask_to_stop(solver: Any, thread: int) -> None:
    """Some interfaces keep the library's model only in a local variable of the call."""
    frame = sys._current_frames().get(thread)
    for thing in [native_model(solver), *(frame.f_locals.values() if frame else ())]:
        if stop := _STOPS.get(type(thing).__module__.partition(".")[0]):
            with contextlib.suppress(Exception):
                stop(thing)
