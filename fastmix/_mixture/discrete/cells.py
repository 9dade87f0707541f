"""What the discrete models share: checks of their cells, and the terms that no component affects."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import DTypeLike

from ..._runtime.buffers import Array
from ..._runtime.frames import names_of
from ..._runtime.inputs import as_matrix, position_of
from ..._runtime.pool import row_ranges, run_each
from ..kernels.posteriors import Outputs
from ..rows import Rows, as_cells, marginalizes
from .kernels.counts import first_non_count

# An outcome of probability 0 is scored as this, so that every row has a finite density.
RAREST = 1e-15
# In nanoseconds for each cell.
_CHECKING_COST = 0.8


def as_whole_numbers(
    X: Any, most: int, most_title: str, missing: str, features: int | None, dtype: DTypeLike | None
) -> Array:
    """`as_cells` for counts from 0 to `most`."""
    cells = as_matrix(X, "X", features=features, dtype=dtype, allow_empty=features is not None)
    allow_nan, flat, ranges = marginalizes(missing), cells.reshape(-1), row_ranges(cells.size, _CHECKING_COST)
    faults = run_each(lambda some: first_non_count(flat[some], most, allow_nan), ranges)
    for some, fault in zip(ranges, faults, strict=True):
        if fault >= 0:
            as_cells(X, missing, features)  # NaN and infinity have their own errors.
            cell = some.start + fault
            raise ValueError(
                f"X must hold whole numbers from 0 to {most_title}, "
                f"but has {flat[cell]:g} at {position_of(cell, cells.shape, names_of(X))}"
            )
    return cells


def add_row_terms(terms: Callable[[], Array], outputs: Outputs) -> None:
    """To the outputs that are log densities. The terms are worked out only if there are any."""
    if outputs.log_densities is not None:
        outputs.log_densities[:] += terms()
    if outputs.table is not None and outputs.log_joint:
        outputs.table[:] += terms()[:, None]


def summed_row_terms(terms: Array, rows: Rows) -> float:
    return float((terms if rows.weights is None else terms * rows.weights).sum())


def unless_identified(n_parameters: int, outcomes: list[int]) -> list[str]:
    """A note, if columns with so many outcomes each cannot determine the parameters."""
    freedom = math.prod(outcomes) - 1
    if n_parameters <= freedom:
        return []
    return [
        f"The model is not identified: it has {n_parameters} parameters, and the table of all outcomes has "
        f"{freedom} degrees of freedom. Other parameters fit just as well; try a lower k."
    ]
