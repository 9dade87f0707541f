"""Find the most central row of each cluster, from a number of distances that is linear in its size.

T. Baharav and D. Tse, "Ultra fast medoid identification via correlated sequential halving", 2019.
"""

import numpy as np

from .._kmeans.seeding.draws import draw_by_weight
from .._runtime.buffers import Array
from .._runtime.options import Random
from .result import Dataset, NearestMedoids

# The candidates are the rows nearest to the medoid: this many, and this share of the cluster.
_NEAREST_ROWS, _NEAREST_SHARE = 200, 0.1
# Each round judges them by this many times more rows, and keeps as many times fewer.
_FACTOR = 12
_FIRST_JUDGES, _MOST_JUDGES, _FINALISTS = 16, 5000, 4


def recentered(data: Dataset, medoids: Array, assignment: NearestMedoids, rng: Random) -> Array:
    """Each medoid, or a row of its cluster that seems to have a lower sum of distances to the others."""
    labels = assignment.labels.astype(np.min_scalar_type(len(medoids)))  # NumPy sorts these by radix.
    labels[medoids] = np.arange(len(medoids))
    labels = labels[data.usable]
    clusters = np.split(data.usable[labels.argsort(kind="stable")], np.bincount(labels).cumsum()[:-1])
    centers = []
    for medoid, members in zip(medoids, clusters, strict=True):
        count = _NEAREST_ROWS + int(_NEAREST_SHARE * len(members))
        candidates = _least(members, assignment.distances[members], count)
        centers.append(_most_central(data, members, candidates, medoid, rng))
    return np.sort(centers)


def _most_central(data: Dataset, members: Array, candidates: Array, medoid: int, rng: Random) -> int:
    weights, n_judges = data.weights[members], _FIRST_JUDGES

    def drawn(count: int) -> Array:
        return members[draw_by_weight(len(members), weights, count, rng)]

    while len(candidates) > _FINALISTS and n_judges < len(members):
        sums = data.distances.between(drawn(n_judges), candidates).sum(axis=0)
        candidates = _least(candidates, sums, max(_FINALISTS, len(candidates) // _FACTOR))
        n_judges = min(_FACTOR * n_judges, _MOST_JUDGES)
    if len(members) > _MOST_JUDGES:
        members, weights = drawn(_MOST_JUDGES), np.ones(_MOST_JUDGES)
    candidates = np.append(medoid, candidates)
    sums = np.einsum("cm,m->c", data.distances.between(candidates, members), weights)
    return int(candidates[sums.argmin()])


def _least(rows: Array, values: Array, count: int) -> Array:
    return rows if count >= len(rows) else rows[np.sort(values.argpartition(count)[:count])]
