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
    span = min(4 * LANES, BLOCK_MULTIPLE)  # Up to four sums stay in registers, and share each edge's loads.
    for row in range(start, stop):
        for j in range(0, current.shape[1], span):
            sums = [load(current[row], j + t * LANES % span) * -shift for t in unrolled(4)]
            for e in range(matrix.indptr[row], matrix.indptr[row + 1]):
                neighbor = current[matrix.indices[e]]
                for t in unrolled(4):
                    sums[t] = fma(load(neighbor, j + t * LANES % span), matrix.distances[e], sums[t])
            for t in unrolled(4):
                if t * LANES < span:
                    store(older[row], j + t * LANES, sums[t] * factor - load(older[row], j + t * LANES))
