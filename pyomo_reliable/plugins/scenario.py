"""Copying a model's operating part into a scenario block, under the author's own names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NPV_SumExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.repn import generate_standard_repn

from ..arrays.presolve import forced_to_zero
from ..arrays.program import Array
from ..reading.linear import unfixed
from ..reading.stages import Stages


class _Form(NamedTuple):
    """Linear terms by first-stage and operating column. Mutable Params stay symbolic."""

    first: list[tuple[Any, int]]
    operating: list[tuple[Any, int]]
    constant: Any

    @property
    def is_numeric(self) -> bool:
        factors = [self.constant, *(factor for factor, _ in self.first + self.operating)]
        return all(factor.__class__ in native_numeric_types for factor in factors)


class _Row(NamedTuple):
    source: Any
    form: _Form
    lower: Any
    upper: Any
    equality: bool


def _linear(terms: Sequence[tuple[Any, Any]], constant: Any = 0) -> Any:
    args = [
        variable
        if factor.__class__ in native_numeric_types and factor == 1
        else MonomialTermExpression((factor, variable))
        for factor, variable in terms
    ]
    if constant.__class__ in native_numeric_types:
        return LinearExpression([*args, constant] if constant or not args else args)
    return LinearExpression(args) + constant


def _plain(bound: Any) -> Any:
    return pyo.value(bound) if hasattr(bound, "is_constant") and bound.is_constant() else bound


def _symbolic(expression: Any) -> Any:
    standard = generate_standard_repn(expression, compute_values=False, quadratic=False)
    if not standard.is_linear():  # a factor that is zero today hides a product
        standard = generate_standard_repn(expression, quadratic=False)
    if not _is_number(standard.constant):
        standard.constant = _tidied(standard.constant)
    return standard


def _tidied(constant: Any) -> Any:
    """Pyomo leaves a `param * 0` for each Param that multiplies a sum, nested one in another."""
    kept, pending = [], [constant]
    while pending:
        term = pending.pop()
        if isinstance(term, SumExpression):
            pending += reversed(term.args)
        elif not any(_is_number(factor) and factor == 0 for factor in _factors(term)):
            kept.append(term)
    return NPV_SumExpression(kept) if len(kept) > 1 else sum(kept)


def _factors(term: Any) -> list[Any]:
    is_product = isinstance(term, ProductExpression)
    return [factor for side in term.args for factor in _factors(side)] if is_product else [term]


def first_stage_cost(stages: Stages, one: Any = None) -> Any:
    """The author's objective without its operating variables. `one` carries the constant."""
    with unfixed(stages.first_variables):
        standard = _symbolic(stages.objective.expr)
    first = set(map(id, stages.first_variables))
    terms = zip(standard.linear_coefs, standard.linear_vars, strict=True)
    kept = [term for term in terms if id(term[1]) in first]
    if one is None:
        return _linear(kept, standard.constant)
    return _linear([*kept, (standard.constant, one)])


class Template:
    """The operating rows and cost of a model, ready to be written once per scenario."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._first = {id(variable): n for n, variable in enumerate(stages.first_variables)}
        self._operating = {id(variable): n for n, variable in enumerate(stages.variables)}
        with unfixed(stages.first_variables):
            self._rows = [
                _Row(row, self._form(row.body), _plain(row.lower), _plain(row.upper), row.equality)
                for row in stages.rows
            ]
            self._objective = self._form(stages.objective.expr)
        self._numeric = np.array(
            [
                row.form.is_numeric
                and all(b is None or b.__class__ in native_numeric_types for b in row[2:4])
                for row in self._rows
            ],
            dtype=bool,
        )
        for column, shortfall in enumerate(stages.shortfalls, len(stages.variables)):
            self._rows[shortfall.row].form.operating.append((shortfall.sign, column))
            self._objective.operating.append((stages.sense * shortfall.penalty.given, column))
        self.shortfall_names = [
            s.penalty.row.name + ("" if s.sign > 0 or not self._two_way(n) else " (excess)")
            for n, s in enumerate(stages.shortfalls)
        ]

    def _two_way(self, number: int) -> bool:
        shortfalls = self._stages.shortfalls
        return number > 0 and shortfalls[number - 1].row == shortfalls[number].row

    def _form(self, expression: Any) -> _Form:
        standard = _symbolic(expression)
        first, operating = [], []
        for factor, variable in zip(standard.linear_coefs, standard.linear_vars, strict=True):
            if id(variable) in self._first:
                first.append((factor, self._first[id(variable)]))
            elif id(variable) in self._operating:
                operating.append((factor, self._operating[id(variable)]))
        return _Form(first, operating, standard.constant)

    def needed_columns(self, alive: Array) -> Array:
        """The operating columns that the down sites do not hold at zero."""
        reach = np.where(alive, np.inf, 0.0)
        return ~forced_to_zero(self._stages.second.widened(-reach, reach), self._numeric)

    def copy_variables(self, block: Any, needed: Array) -> list[Any]:
        """Copies of the needed variables, None for the rest. Those read as 0 if looked up."""
        mirror = Mirror(block)
        copies: list[Any] = []
        for variable, wanted in zip(self._stages.variables, needed.tolist(), strict=False):
            twin = mirror.variable(variable.parent_component())
            copy = None
            if wanted or (variable._lb is not None and not _is_number(variable._lb)):
                copy = _copy_into(twin, variable)
            copies.append(copy)
        return copies

    def share_variables(self, block: Any) -> list[Any]:
        """The author's own variables, which the block then refers to."""
        mirror = Mirror(block)
        for component in {
            id(c := v.parent_component()): c for v in self._stages.variables
        }.values():
            mirror.refer_to(component)
        return list(self._stages.variables)

    def write(self, block: Any, first: Sequence[Any], operating: Sequence[Any], zero: Any) -> Any:
        """Add the rows to `block`, and return the operating cost. A None variable counts as 0."""
        mirror = Mirror(block)
        program = self._stages.second.program
        holds_at_zero = ((program.row_lower <= 0) & (program.row_upper >= 0)).tolist()
        for row, trivial, numeric in zip(self._rows, holds_at_zero, self._numeric, strict=True):
            terms = [(f, v) for f, n in row.form.operating if (v := operating[n]) is not None]
            terms += [(f, v) for f, n in row.form.first if (v := first[n]) is not None]
            if not terms and trivial and numeric:
                continue
            body = _linear(terms or [(1, zero)], row.form.constant)
            rows = mirror.constraint(row.source.parent_component())
            relation = (body, row.upper) if row.equality else (row.lower, body, row.upper)
            rows._setitem_when_not_present(row.source._index, relation)  # the index is known good
        costs = self._objective.operating
        return _linear([(f, v) for f, n in costs if (v := operating[n]) is not None])


def _copy_into(twin: Any, variable: Any) -> Any:
    """`twin[index]` would check the index and the domain again, which doubles the time."""
    copy = VarData(twin) if twin.is_indexed() else twin
    copy._index, copy._value = variable._index, 0
    copy._domain, copy._lb, copy._ub = variable._domain, variable._lb, variable._ub
    twin._data[copy._index] = copy
    return copy


def _is_number(thing: Any) -> bool:
    return thing.__class__ in native_numeric_types


class Mirror:
    """Finds or makes, under a block, the component with the same path as one of the author's."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self._known: dict[int, Any] = {}

    def _twin(self, component: Any, make: Any) -> Any:
        twin = self._known.get(id(component))
        if twin is None:
            parent = self._place(component.parent_block())
            twin = parent.component(component.local_name)
            if twin is None:
                twin = make(*([component.index_set()] if component.is_indexed() else []))
                parent.add_component(component.local_name, twin)
            self._known[id(component)] = twin
        return twin

    def _place(self, block: Any) -> Any:
        if block.parent_block() is None:
            return self._block
        twin = self._twin(block.parent_component(), lambda *index: pyo.Block(*index, dense=False))
        return twin[block.index()]

    def variable(self, component: Any) -> Any:
        return self._twin(component, lambda *index: pyo.Var(*index, dense=not index, initialize=0))

    def constraint(self, component: Any) -> Any:
        return self._twin(component, pyo.Constraint)

    def refer_to(self, component: Any) -> None:
        """A plain attribute: Pyomo's MPS writer would write a `Reference` as a second column."""
        vars(self._place(component.parent_block()))[component.local_name] = component
