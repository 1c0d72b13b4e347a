"""Timing one piece of work, and printing tables as Markdown."""

import gc
import multiprocessing
import platform
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_reliable import models


class Run(NamedTuple):
    seconds: float
    value: float
    sites: int = 0
    gap: float = 0.0


def timed(work, *arguments):
    gc.collect()
    start = time.perf_counter()
    answer = work(*arguments)
    return time.perf_counter() - start, answer


def through_pyomo(data, repeats=1):
    """From finished model to loaded answer: the median over fresh models."""
    runs = []
    for _ in range(repeats):
        m = models.build(models.Network(**data))
        seconds, results = timed(pyo.SolverFactory("reliable").solve, m)
        pyo.assert_optimal_termination(results)
        runs.append(seconds)
    opened = len(m.reliable.open_sites())
    return Run(statistics.median(runs), results.problem.upper_bound, opened, results.solver.gap)


def from_arrays(data):
    seconds, result = timed(lambda: models.Network(**data).solve())
    if result.status != "optimal":
        raise RuntimeError(f"The solve ended with the status {result.status}.")
    return Run(seconds, result.total, len(result.open_sites), result.gap)


def _with_memory(route, instance, arguments):
    run = route(instance(*arguments))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return run, peak / (1e6 if sys.platform == "darwin" else 1e3)


def isolated(route, instance, *arguments):
    """A run in a process of its own, and that process's peak memory in MB."""
    # A forked or spawned child would inherit this process's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_memory, route, instance, arguments).result()


def check_agreement(name, ours, theirs, tolerance=2e-4):
    if abs(ours - theirs) > tolerance * abs(theirs):
        raise RuntimeError(f"{name}: our objective is {ours}, and the other is {theirs}.")


def print_header(*titles):
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_versions():
    packages = ", ".join(f"{name} {version(name)}" for name in ("pyomo", "highspy", "numpy"))
    print(f"Python {platform.python_version()}, {packages}; {multiprocessing.cpu_count()} cores.")
