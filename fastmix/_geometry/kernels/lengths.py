"""The lengths of rows."""

from ..._kernels.language import *


@kernel
def squared_lengths(X: Matrix, out: Doubles) -> None:
    """Summed in order, so that a sparse row, which leaves its zeros out, gets the same bits."""
    for first in range(0, len(X), 4):
        rows = [min(first + t, len(X) - 1) for t in unrolled(4)]
        sums = [0.0 for _ in unrolled(4)]
        for j in range(X.shape[1]):
            for t in unrolled(4):
                sums[t] += X[rows[t], j] * X[rows[t], j]
        for t in unrolled(4):
            out[rows[t]] = sums[t]
