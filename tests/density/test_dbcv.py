import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import make_moons

import fastmix as fm

from ..support import blobs


def described(D, d):
    """By Kruskal's algorithm, with ties going to the nearer pair."""
    n = len(D)
    with np.errstate(divide="ignore"):
        cores = ((1 / D[~np.eye(n, dtype=bool)].reshape(n, -1)) ** d).mean(axis=1) ** (-1 / d)
    pairs = sorted(
        (max(D[a, b], cores[a], cores[b]), D[a, b], a, b) for a, b in itertools.combinations(range(n), 2)
    )
    groups, degrees, tree = np.arange(n), np.zeros(n), []
    for reach, _, a, b in pairs:
        if groups[a] != groups[b]:
            groups[groups == groups[b]] = groups[a]
            degrees[[a, b]] += 1
            tree.append((reach, a, b))
    inner = [reach for reach, a, b in tree if min(degrees[a], degrees[b]) > 1]
    return cores, degrees > 1 if n > 2 else degrees > 0, max(inner or [reach for reach, _, _ in tree])


def by_definition(D, labels, d):
    cores, is_inner, sparseness = np.zeros(len(D)), np.zeros(len(D), bool), {}
    for c in set(labels[labels >= 0]):
        own = labels == c
        cores[own], is_inner[own], sparseness[c] = described(D[np.ix_(own, own)], d)
    reaches, score = np.maximum(D, np.maximum.outer(cores, cores)), 0
    for c, sparse in sparseness.items():
        apart = reaches[np.ix_(is_inner & (labels == c), is_inner & (labels != c))].min()
        score += (labels == c).mean() * (apart - sparse) / max(apart, sparse)
    return score


@pytest.mark.parametrize(("n", "d", "k"), [(11, 1, 3), (200, 2, 7), (700, 3, 2), (300, 40, 4)])
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cityblock"])
def test_it_is_the_definition_in_any_order(n, d, k, metric, dtype, rng):
    X, labels = blobs(n, d, k, dtype, spread=9)
    labels[: 2 * k], labels[-(n // 10) :] = np.arange(2 * k) % k, -1
    expected, order = (
        pytest.approx(by_definition(cdist(X, X, metric), labels, d), rel=1e-7),
        rng.permutation(n),
    )
    assert fm.dbcv(X, labels, metric=metric) == expected == fm.dbcv(X[order], labels[order], metric=metric)
    assert fm.dbcv(pdist(X, metric), labels, metric="precomputed", dimension=d) == expected


def test_it_prefers_shapes_to_halves():
    X, moons = make_moons(600, noise=0.04, random_state=0)
    assert fm.dbcv(X, moons) > 0.2 and fm.dbcv(X, fm.kmeans(X, 2, rng=0).labels) < -0.3


def test_no_power_overflows_and_units_do_not_matter():
    X, labels = blobs(200, 1500, 3, spread=90)
    assert fm.dbcv(X * 1e-9, labels) == pytest.approx(fm.dbcv(X * 1e9, labels)) == fm.dbcv(X, labels) > 0.3


def test_copies_lone_rows_and_text_labels():
    assert fm.dbcv([0, 0, 0, 5, 5, 5, 9, 20], list("aaabbbcd")) == 0.75
    assert fm.dbcv([0] * 6, [0, 1] * 3) == 0


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="two clusters"):
        fm.dbcv([0, 1, 2, 3, 4], [0, 0, -1, -1, 1])
    with pytest.raises(ValueError, match="need a dimension"):
        fm.dbcv(pdist(np.eye(4)), [0, 0, 1, 1], metric="precomputed")
