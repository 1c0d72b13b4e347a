"""What the two transformations share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from ..errors import ReliableLocationError
from ..reading.transformed import Transformed


class Rewriter(pyo.Transformation):
    CONFIG: Any

    def rewrite(self, model: Any, config: Any) -> None:
        raise NotImplementedError

    def _apply_to(self, model: Any, **options: Any) -> None:
        self.rewrite(model, configured(self.CONFIG, {**options.pop("options", {}), **options}))


def configured(defaults: Any, options: dict[str, Any]) -> Any:
    for name in options.keys() - set(defaults):
        raise ReliableLocationError(
            f"There is no option {name!r}. The options are {', '.join(defaults)}."
        )
    try:
        return defaults(options)
    except ValueError as error:
        raise ReliableLocationError(" ".join(str(error).split())) from None


@contextmanager
def transforming(block: Any, transformed: Transformed) -> Iterator[None]:
    """Build inside this. It takes back what was added, if building fails or is interrupted."""
    before = set(block.component_map())
    try:
        yield
    except BaseException:
        for name in reversed([name for name in block.component_map() if name not in before]):
            block.del_component(name)
        raise
    record = transformed.record
    record.generated = [name for name in block.component_map() if name not in before]
    for row in record.switched_off:
        row.deactivate()
    record.objective.deactivate()
    block._rewrite = transformed


def check_names_are_free(block: Any, route: str, names: str) -> None:
    for name in set(names.split()) & set(block.component_map()):
        raise ReliableLocationError(
            f"'{block.name}.{name}' has a name that {route} needs for a component of its own. "
            "Rename it."
        )
