"""One step of a three-term recurrence in a sparse matrix, for a block of vectors side by side."""

from ..._geometry.kernels.graph import Graph
from ..._kernels.language import *

# A block's width is a multiple of this.
BLOCK_MULTIPLE = 16


@float64_kernel
def recur(
    matrix: Graph, start: int, stop: int, factor: float, shift: float, current: Matrix, older: Matrix
) -> None:
    """older = factor * (matrix - shift) @ current - older, in those rows. The `distances` are its entries."""
    for row in range(start, stop):
        for j in range(0, current.shape[1], 2 * LANES):
            sums = [load(current[row], j + t * LANES) * -shift for t in unrolled(2)]
            for e in range(matrix.indptr[row], matrix.indptr[row + 1]):
                neighbor = current[matrix.indices[e]]
                for t in unrolled(2):
                    sums[t] = fma(load(neighbor, j + t * LANES), matrix.distances[e], sums[t])
            for t in unrolled(2):
                store(older[row], j + t * LANES, sums[t] * factor - load(older[row], j + t * LANES))
