"""Sparse graphs against the same steps on a dense matrix, where infinity stands for an absent pair."""

import numpy as np
import pytest

from fastmix._geometry import graph as graphs


def as_matrix(graph, n):
    matrix = np.full((n, n), np.inf)
    np.minimum.at(matrix, (graphs.owners_of(graph), graph.indices), graph.distances)
    return matrix


@pytest.mark.parametrize(("n", "count"), [(1, 0), (1, 3), (9, 0), (40, 30), (40, 900)])
def test_steps_equal_those_on_a_matrix(n, count, dtype, rng):
    owners, indices = np.sort(rng.integers(n, size=count)), rng.integers(n, size=count)
    graph = graphs.graph_of_pairs(n, owners, indices, rng.integers(5, size=count).astype(dtype))
    matrix = as_matrix(graph, n)
    both, least = graphs.both_ways(graph, 2.0), np.minimum(matrix, matrix.T)
    np.testing.assert_array_equal(as_matrix(both, n), np.where(least <= 2, least, np.inf))
    assert graphs.is_mutual(both, np.inf) and not graphs.repeats_a_pair(both)
    np.testing.assert_array_equal(
        as_matrix(graphs.without_loops(graph), n), np.where(np.eye(n), np.inf, matrix)
    )
    ordered = graphs.nearest_first(graph)
    triples = (zip(owners, each.distances, each.indices, strict=True) for each in (ordered, graph))
    assert list(next(triples)) == sorted(next(triples))
