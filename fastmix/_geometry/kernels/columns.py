"""Per-column statistics."""

from ..._kernels.blocks import weight_at
from ..._kernels.language import *


@kernel
def column_moments(X: Matrix, weights: Doubles | None, origin: Doubles, sums: DoubleMatrix) -> None:
    """Add the weight, and the first two moments about `origin`, of the cells that are not NaN."""
    mass, first, second = sums[0], sums[1], sums[2]
    for i in range(len(X)):
        row, row_weight = X[i], weight_at(weights, i)
        for j in range(len(row)):
            offset = row[j] - origin[j]
            weight = row_weight if offset == offset else 0.0
            offset = offset if offset == offset else 0.0
            mass[j] += weight
            first[j] += weight * offset
            second[j] += weight * offset * offset
