"""Keep one of each bunch of near points."""

from ...._geometry.kernels.graph import Graph
from ...._kernels.language import *


@float64_kernel
def strike_out_neighbors(graph: Graph, rows: Indices, is_kept: Flags) -> None:
    """Each of the `rows` that is still kept, in order, strikes out the later ones that it lists."""
    for i in range(len(rows)):
        for e in range(graph.indptr[i], graph.indptr[i + 1] if is_kept[rows[i]] else 0):
            if graph.indices[e] > rows[i]:
                is_kept[graph.indices[e]] = False
