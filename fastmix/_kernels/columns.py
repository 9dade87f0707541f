"""Per-column statistics."""

from .._backends.dialect import *
from .blocks import weight_at


@kernel
def column_moments(X: Matrix, weights: Doubles, origin: Doubles, sums: DoubleMatrix) -> None:
    """Add the weight, and the first two moments about `origin`, of the cells that are not NaN."""
    mass, first, second = sums[0], sums[1], sums[2]
    for i in range(len(X)):
        for j in range(X.shape[1]):
            offset = X[i, j] - origin[j]
            weight = weight_at(weights, i) if offset == offset else 0.0
            offset = offset if offset == offset else 0.0
            mass[j] += weight
            first[j] += weight * offset
            second[j] += weight * offset * offset
