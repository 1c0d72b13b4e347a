"""Keeping an author's lambdas right when their model is cloned, instantiated or pickled.

`lambda i: 40 * m.demand[i]` names the original model, and pickle cannot store it at all.
"""

from __future__ import annotations

import copy
from types import CellType, FunctionType
from typing import Any

from ..common.values import is_component


def rebound(function: Any, memo: dict[Any, Any]) -> Any:
    """The function, with the Pyomo components that it names replaced by their copies."""
    if not isinstance(function, FunctionType):
        return function

    def moved(thing: Any) -> Any:
        return copy.deepcopy(thing, memo) if is_component(thing) else thing

    def moved_cell(cell: CellType) -> CellType:
        try:
            return CellType(moved(cell.cell_contents)) if is_component(cell.cell_contents) else cell
        except ValueError:  # not assigned yet
            return cell

    names = function.__globals__
    replaced = {name: moved(names[name]) for name in _names(function.__code__) if name in names}
    if any(replaced[name] is not names[name] for name in replaced):
        names = {**names, **replaced}
    result = FunctionType(
        function.__code__,
        names,
        function.__name__,
        tuple(map(moved, function.__defaults__ or ())),
        tuple(map(moved_cell, function.__closure__ or ())),
    )
    result.__kwdefaults__ = function.__kwdefaults__
    return result


def _names(code: Any) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if hasattr(constant, "co_names"))
    return set(code.co_names).union(*inner)
