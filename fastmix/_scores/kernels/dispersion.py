"""Sum rows, and their distances, about the centres of their clusters."""

from ..._kernels.blocks import weight_at
from ..._kernels.language import *


@kernel
def sum_offsets(
    X: Matrix, labels: Indices, weights: Doubles | None, centers: DoubleMatrix, sums: DoubleMatrix
) -> None:
    for i in range(len(X)):
        weight, center, own = weight_at(weights, i), centers[labels[i]], sums[labels[i]]
        for j in range(len(center)):
            own[j] += weight * (X[i, j] - center[j])


@kernel
def sum_spreads(
    X: Matrix,
    labels: Indices,
    weights: Doubles | None,
    anchors: DoubleMatrix,
    shifts: DoubleMatrix,
    sums: DoubleMatrix,
) -> None:
    """Each cluster's distances to its anchor plus its shift in sums[0], and their squares in sums[1]."""
    for i in range(len(X)):
        c, squared = labels[i], 0.0
        for j in range(X.shape[1]):
            difference = X[i, j] - anchors[c, j] - shifts[c, j]
            squared += difference * difference
        sums[0, c] += weight_at(weights, i) * sqrt(squared)
        sums[1, c] += weight_at(weights, i) * squared
