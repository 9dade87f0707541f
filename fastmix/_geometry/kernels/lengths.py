"""The sizes of rows and of cells."""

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


@kernel
def largest_size(cells: Vector) -> float:
    """max |cells|, in one pass; NaN if any is NaN or infinite."""
    whole, top, faults = len(cells) - len(cells) % WIDE, splat_wide(0.0), splat_wide(0.0)
    for i in range(0, whole, WIDE):
        values = load_wide(cells, i)
        top, faults = maximum(abs(values), top), fma(values, 0.0, faults)
    result, fault = largest(top), total(faults)
    for i in range(whole, len(cells)):
        result, fault = max(result, abs(cells[i])), fault + 0.0 * cells[i]
    return result + fault
