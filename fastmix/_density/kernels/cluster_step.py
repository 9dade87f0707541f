"""DBSCAN's labels from the user's own neighbourhoods. `fastmix.kernels` documents the step."""

from ..._geometry.kernels.graph import Graph, imbalance_of_graph, repeats_in_graph
from ..._kernels.blocks import weight_at
from ..._kernels.guards import BAD_WEIGHTS, are_below, are_weights
from ..._kernels.language import *
from ..._kernels.room import is_short, open_room, take_doubles, take_indices, take_labels, take_vector
from ..._kernels.union_find import find
from .graph_search import link_in_graph, lowest_label_in_graph, weigh_in_graph

_NO_LABEL = 2**31 - 1
# Ten weights of 0.1 then reach 1, as they do on paper.
_NEARLY = 1 - 1e-13


@inline
def _rises_from_0_to(indptr: Indices, end: int) -> bool:
    for row in range(len(indptr) - 1):
        if indptr[row] > indptr[row + 1]:
            return False
    return len(indptr) > 0 and indptr[0] == 0 and indptr[len(indptr) - 1] == end


@inline
def _fill(values: Indices | Labels, value: int) -> None:
    for i in range(len(values)):
        values[i] = value


@inline
def _label_cores(graph: Graph, cores: Indices, places: Indices, parents: Indices, found: Labels) -> int:
    """Number the clusters by their first core, and count them. Other rows get no label."""
    _fill(places, -1)
    _fill(found, _NO_LABEL)
    for place in range(len(cores)):
        places[cores[place]] = parents[place] = place
    link_in_graph(graph, cores, 0.0, places, parents)
    count = 0
    for place in range(len(cores)):
        root = find(parents, place)
        found[cores[place]] = count if root == place else found[cores[root]]
        count += int(root == place)
    return count


@guarded_kernel
def expand_clusters(
    indptr: Indices,
    indices: Indices,
    min_samples: int,
    labels: Out[Labels],
    is_core: Out[Flags],
    sample_weight: Doubles | None,
    room: Indices,
) -> tuple[int, float]:
    n = len(indptr) - 1
    require(min_samples >= 1, "min_samples must be at least 1")
    require(
        len(labels) == len(is_core) == n < _NO_LABEL,
        "labels and is_core must have shape (n,), for indptr (n + 1,)",
    )
    open_room(room)
    graph = Graph(indptr, indices, take_vector(room, 0))
    rows, places, parents = take_indices(room, n), take_indices(room, n), take_indices(room, n)
    masses, found, lowest = take_doubles(room, n), take_labels(room, n), take_labels(room, n)
    if is_short(room):
        return room[0], 0.0
    require(are_weights(sample_weight, n), BAD_WEIGHTS)
    require(_rises_from_0_to(indptr, len(indices)), "indptr must rise from 0 to the length of indices")
    require(are_below(indices, n), "indices must hold row numbers from 0 to n - 1")
    _fill(places, -1)
    require(not repeats_in_graph(graph, places), "a row lists a neighbour twice")
    require(
        imbalance_of_graph(graph, 0, n, 0.0) == 0, "each pair of neighbours must be listed from both its ends"
    )

    enough = min_samples * _NEARLY
    weigh_in_graph(graph, 0, n, 0.0, sample_weight, enough, masses)
    # The cores go to the front of `rows`, in order, and the others to the back.
    n_cores = 0
    for row in range(n):
        is_dense = masses[row] >= enough and weight_at(sample_weight, row) > 0
        rows[n_cores if is_dense else n - 1 - (row - n_cores)] = row
        n_cores += int(is_dense)
    count = _label_cores(graph, rows[:n_cores], places, parents, found)
    _fill(lowest, _NO_LABEL)
    lowest_label_in_graph(graph, rows[n_cores:], 0.0, found, lowest[n_cores:])
    for place in range(n):
        label = found[rows[place]] if place < n_cores else lowest[place]
        labels[rows[place]], is_core[rows[place]] = -1 if label == _NO_LABEL else label, place < n_cores
    return 0, float(count)
