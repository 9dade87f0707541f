"""Values that are laid out as a model's parameters."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._mixture.gaussian.structures import STRUCTURES
from .._runtime.buffers import Array
from .._runtime.results import Result, public_result


@public_result
class Parameters(Result):
    """Values that are laid out as a model's parameters are, such as their standard errors.

    Each is an attribute of the parameter's name, such as `weights` or `means`.

    Attributes
    ----------
    values : dict
        The same by name. `probs` of categories is a tuple of tables.
    """

    values: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in (values := vars(self).get("values", {})):
            raise AttributeError(f"there is no parameter {name!r}, but only {', '.join(values)}")
        return values[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.values]

    def _on_one_line(self) -> str:
        return "\n".join(f"{name}:\n{value}" for name, value in self.values.items())

    def _each(self, function: Callable[..., Any], *others: "Parameters") -> "Parameters":
        """Of each array, and those in the same place among the others."""

        def apply(*same: Any) -> Any:
            return tuple(map(apply, *same)) if isinstance(same[0], tuple) else function(*same)

        return Parameters(
            {name: apply(*(each.values[name] for each in (self, *others))) for name in self.values}
        )


def parameters_of(model: Any, names: Collection[str], order: Array | None = None) -> Parameters:
    values = {name: getattr(model, name) for name in names}
    if order is None:
        return Parameters(values)
    moved = Parameters({name: value for name, value in values.items() if not _is_shared(model, name)})
    return Parameters(values | moved._each(lambda value: value[order]).values)


def _is_shared(model: Any, name: str) -> bool:
    """Whether a parameter is one for all the components."""
    if name in ("covariances", "scales"):
        return STRUCTURES[getattr(model, "gaussian", model).covariance].shared
    return name == "noise_weight"


def titled(parameters: Parameters, model: Any) -> dict[str, float]:
    """Each number under a title such as "means[0, height]". A symmetric matrix gives its lower half."""
    numbers = {}
    for name, value in parameters.values.items():
        owner = next((part for part in getattr(model, "_parts", {}).values() if hasattr(part, name)), model)
        columns, skipped = owner.feature_names or range(owner.n_features), 0 if _is_shared(model, name) else 1
        if isinstance(value, tuple):
            pairs = zip(columns, owner.categories, strict=True)
            columns, value = (
                [f"{column}={each}" for column, known in pairs for each in known],
                np.hstack(value),
            )
        for place, number in np.ndenumerate(value):
            if (cell := place[skipped:])[:1] >= cell[1:]:
                index = ", ".join(map(str, [*place[:skipped], *(columns[j] for j in cell)]))
                numbers[f"{name}[{index}]" if index else name] = float(number)
    return numbers
