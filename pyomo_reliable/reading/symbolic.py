"""The coefficients of a linear expression, with its mutable Params left as they are."""

from __future__ import annotations

from typing import Any

from pyomo.core.expr.numeric_expr import NPV_SumExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.repn import generate_standard_repn


def is_number(thing: Any) -> bool:
    return thing.__class__ in native_numeric_types


def symbolic(expression: Any) -> Any:
    standard = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if not standard.is_linear():  # a factor that is zero today hides a product
        standard = generate_standard_repn(expression, quadratic=False)
    if not is_number(standard.constant):
        standard.constant = _tidied(standard.constant)
    return standard


def _tidied(constant: Any) -> Any:
    """Pyomo leaves a `param * 0` for each Param that multiplies a sum, nested one in another."""
    kept, pending = [], [constant]
    while pending:
        term = pending.pop()
        if isinstance(term, SumExpression):
            pending += reversed(term.args)
        elif not any(is_number(factor) and factor == 0 for factor in _factors(term)):
            kept.append(term)
    return NPV_SumExpression(kept) if len(kept) > 1 else sum(kept)


def _factors(term: Any) -> list[Any]:
    is_product = isinstance(term, ProductExpression)
    return [factor for side in term.args for factor in _factors(side)] if is_product else [term]
