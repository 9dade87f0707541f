"""Per-column statistics."""

from ..._kernels.blocks import weight_at
from ..._kernels.language import *

# So few columns fill no vector, and their sums had better stay in registers.
_FEW_COLUMNS = 4


@inline
def _with_column(
    X: Matrix, weights: Doubles | None, j: int, origin: float, mass: float, first: float, second: float
) -> tuple[float, float, float]:
    for i in range(len(X)):
        offset, weight = X[i, j] - origin, weight_at(weights, i)
        if offset == offset:
            mass, first, second = mass + weight, first + weight * offset, second + weight * offset * offset
    return mass, first, second


@kernel
def column_moments(X: Matrix, weights: Doubles | None, origin: Doubles, sums: DoubleMatrix) -> None:
    """Add the weight, and the first two moments about `origin`, of the cells that are not NaN."""
    mass, first, second = sums[0], sums[1], sums[2]
    if X.shape[1] <= _FEW_COLUMNS:
        for j in range(X.shape[1]):
            mass[j], first[j], second[j] = _with_column(
                X, weights, j, origin[j], mass[j], first[j], second[j]
            )
        return
    for i in range(len(X)):
        row, row_weight = X[i], weight_at(weights, i)
        for j in range(len(row)):
            offset = row[j] - origin[j]
            weight = row_weight if offset == offset else 0.0
            offset = offset if offset == offset else 0.0
            mass[j] += weight
            first[j] += weight * offset
            second[j] += weight * offset * offset
