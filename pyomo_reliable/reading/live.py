"""The rows and the costs that were read, as expressions in which mutable Params stay symbolic.

Which stage each term belongs to, and which way a row falls short, come from the `Stages`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NPV_SumExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import is_potentially_variable, native_numeric_types
from pyomo.repn import generate_standard_repn

from .linear import unfixed
from .stages import Stages
from .units import over, times, units_of


class Terms(NamedTuple):
    """Each term is a factor and a position."""

    first: list[tuple[Any, int]]
    """In `first_variables`. These count as zero while their site is down."""
    in_full: list[tuple[Any, int]]
    """In `first_variables` too, and counted whatever is down."""
    operating: list[tuple[Any, int]]
    """In `variables`, and after those in `shortfalls`."""
    constant: Any


class Row(NamedTuple):
    source: Any
    terms: Terms
    lower: Any
    upper: Any
    equality: bool

    @property
    def is_numeric(self) -> bool:
        first, in_full, operating, constant = self.terms
        factors = [factor for factor, _ in first + in_full + operating]
        bounds = [bound for bound in (self.lower, self.upper) if bound is not None]
        return all(map(is_number, [constant, *factors, *bounds]))

    def asked(self, sign: float) -> Any:
        amount = sign * ((self.lower if sign > 0 else self.upper) - self.terms.constant)
        return (
            pyo.value(amount) if is_potentially_variable(amount) else over(amount, units_of(amount))
        )


def is_number(thing: Any) -> bool:
    return thing.__class__ in native_numeric_types


def linear(terms: Sequence[tuple[Any, Any]], constant: Any = 0) -> Any:
    args = [
        variable
        if factor.__class__ in native_numeric_types and factor == 1
        else MonomialTermExpression((factor, variable))
        for factor, variable in terms
    ]
    if is_number(constant):
        return LinearExpression([*args, constant] if constant or not args else args)
    return LinearExpression(args) + constant


def operating_part(stages: Stages) -> tuple[list[Row], list[tuple[Any, int]]]:
    """The operating rows, and the terms of the operating cost, both with the shortfalls."""
    first = {id(variable): n for n, variable in enumerate(stages.first_variables)}
    operating = {id(variable): n for n, variable in enumerate(stages.variables)}

    def terms_of(expression: Any, row: int) -> Terms:
        standard = _symbolic(expression)
        terms = Terms([], [], [], standard.constant)
        for factor, key in zip(standard.linear_coefs, map(id, standard.linear_vars), strict=True):
            if key in first and (row < 0 or (row, key) in stages.in_full):
                terms.in_full.append((factor, first[key]))
            elif key in operating:
                terms.operating.append((factor, operating[key]))
            elif key in first:
                terms.first.append((factor, first[key]))
        return terms

    with unfixed(stages.first_variables):
        rows = [
            Row(row, terms_of(row.body, n), _plain(row.lower), _plain(row.upper), row.equality)
            for n, row in enumerate(stages.rows)
        ]
        costs = terms_of(stages.objective.expr, -1).operating
    money = units_of(stages.objective.expr)
    for column, shortfall in enumerate(stages.shortfalls, len(stages.variables)):
        amount = units_of(stages.rows[shortfall.row].body)
        rows[shortfall.row].terms.operating.append((times(shortfall.sign, amount), column))
        costs.append((times(stages.sense * shortfall.penalty.given, money), column))
    return rows, costs


def first_stage_cost(stages: Stages, one: Any = None) -> Any:
    """The author's objective without its operating variables. `one` carries the constant."""
    with unfixed(stages.first_variables):
        standard = _symbolic(stages.objective.expr)
    first = set(map(id, stages.first_variables))
    terms = zip(standard.linear_coefs, standard.linear_vars, strict=True)
    kept = [term for term in terms if id(term[1]) in first]
    if one is None:
        return linear(kept, standard.constant)
    return linear([*kept, (standard.constant, one)])


def _plain(bound: Any) -> Any:
    return pyo.value(bound) if hasattr(bound, "is_constant") and bound.is_constant() else bound


def _symbolic(expression: Any) -> Any:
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
