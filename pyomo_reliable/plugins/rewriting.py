"""What the two transformations share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from ..errors import ReliableLocationError
from ..reading.model import Rewrite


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
def all_or_nothing(block: Any) -> Iterator[None]:
    """Take back whatever was added to the block, if building fails or is interrupted."""
    before = set(block.component_map())
    try:
        yield
    except BaseException:
        for name in reversed(list(block.component_map())):
            if name not in before:
                block.del_component(name)
        raise


def switch_off(block: Any, rewrite: Rewrite) -> None:
    """The last step, which cannot fail: retire the author's operating rows and objective."""
    for row in rewrite.rows:
        row.deactivate()
    rewrite.objective.deactivate()
    block._rewrite = rewrite
