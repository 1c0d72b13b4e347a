"""Giving a solver our gap and time limit, each under its own name, and taking them back."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple


class Dialect(NamedTuple):
    gap: str | None = None
    seconds: str | None = None
    """For the interfaces that ignore Pyomo's own `timelimit`."""
    is_exact: bool = False
    """It is run to a gap of zero, since Pyomo reads no bound back from it."""


_DIALECTS = {
    "highs": Dialect("mip_rel_gap"),
    "scip": Dialect("limits/gap"),
    "gurobi": Dialect("MIPGap", "TimeLimit"),
    "xpress": Dialect("miprelstop", "timelimit"),
    "cplex": Dialect("mip_tolerances_mipgap", "timelimit"),
    "cbc": Dialect(is_exact=True),
    "glpk": Dialect(is_exact=True),
}
# In lower case, and with letters only.
_GAPS = {"mipgap", "miprelgap", "relgap", "limitsgap", "miprelstop", "miptolerancesmipgap"}
_GAPS |= {"ratio", "ratiogap"}
_ABSOLUTE_GAPS = {"mipgapabs", "mipabsgap", "absgap", "limitsabsgap", "mipabsstop"}
_ABSOLUTE_GAPS |= {"miptolerancesabsmipgap", "allow", "allowablegap"}
_CONFIG_GAPS = ("mip_gap", "rel_gap", "abs_gap")
_CONFIG_CHANGED: tuple[str, ...] = (
    *_CONFIG_GAPS,
    "time_limit",
    "tee",
    "load_solution",
    "load_solutions",
)
_CONFIG_CHANGED += ("symbolic_solver_labels", "raise_exception_on_nonoptimal_result")


def family(solver: Any) -> str | None:
    label = " ".join(f"{kind.__module__}.{kind.__name__}" for kind in type(solver).__mro__)
    label = f"{label} {getattr(solver, 'name', '')}".lower()
    return next((name for name in _DIALECTS if name in label), None)


def dialect(solver: Any) -> Dialect:
    return _DIALECTS.get(family(solver) or "", Dialect())


def options_of(solver: Any) -> Any:
    """The mapping that holds the solver's own options, in whichever generation."""
    config = getattr(solver, "config", None)
    for holder, name in ((solver, "options"), (solver, f"{family(solver)}_options")):
        if (found := getattr(holder, name, None)) is not None:
            return found
    return getattr(config, "solver_options", {})


def _plain(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))


def is_time_limit(name: str) -> bool:
    return _plain(name) == "timelimit"


def own_gaps(solver: Any, extra: Mapping[str, Any]) -> dict[str, tuple[float, bool]]:
    """Each gap that the author has set, and whether it is a relative one."""
    config = getattr(solver, "config", None)
    given = {**dict(options_of(solver)), **extra}
    given |= {name: getattr(config, name, None) for name in _CONFIG_GAPS if name not in given}
    return {
        name: (float(value), _plain(name) in _GAPS)
        for name, value in given.items()
        if value is not None and _plain(name) in _GAPS | _ABSOLUTE_GAPS
    }


@contextmanager
def applied(solver: Any, extra: Mapping[str, Any], gap: float, seconds: float) -> Iterator[None]:
    """Ask for `gap`, or for the author's if that is tighter. Afterwards all is as it was."""
    options, config, names = options_of(solver), getattr(solver, "config", None), dialect(solver)
    before, gaps = dict(options), own_gaps(solver, extra)
    settings = {name: getattr(config, name) for name in _CONFIG_CHANGED if hasattr(config, name)}
    wanted = {name: value for name, value in {**before, **extra}.items() if name not in gaps}
    if names.gap:
        wanted[names.gap] = min([gap, *(value for value, relative in gaps.values() if relative)])
    if names.seconds and config is None and seconds < math.inf:
        own = [wanted.pop(name) for name in list(wanted) if is_time_limit(name)]
        wanted[names.seconds] = min([seconds, *map(float, own)])
    try:
        _replace(options, wanted)
        for name in settings.keys() & _CONFIG_GAPS:
            setattr(config, name, None)
        yield
    finally:
        _replace(options_of(solver), before)
        for name, value in settings.items():
            setattr(solver.config, name, value)


def _replace(options: Any, wanted: Mapping[str, Any]) -> None:
    for name in [name for name in options if name not in wanted]:
        del options[name]
    for name, value in wanted.items():
        options[name] = value
