import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics import (
    adjusted_rand_score,
    calinski_harabasz_score,
    davies_bouldin_score,
    silhouette_samples,
)

import fastmix as fm

from ..geometry.reference import SYMMETRIC, distances, metric_id, rows_for
from ..support import blobs


@pytest.mark.parametrize(("n", "d", "k"), [(9, 1, 4), (1500, 3, 2), (1300, 20, 200), (700, 90, 3)])
@pytest.mark.parametrize("far", [0, 1e4])
def test_silhouette_equals_scikit_learn(n, d, k, far, dtype, monkeypatch):
    monkeypatch.setattr(sys.modules[fm.silhouette.__module__], "LONGEST_RANGE", 5e4)  # Several panels.
    X, labels = blobs(n, d, k)
    X, labels[0] = (X + far * (labels[:, None] % 2)).astype(dtype), -1
    D = cdist(X, X)
    expected = silhouette_samples(D, labels, metric="precomputed")
    for given, metric in [(X, "euclidean"), (D.astype(dtype), "precomputed"), (squareform(D), "precomputed")]:
        found = fm.silhouette(given, labels, metric=metric)
        np.testing.assert_allclose(found.samples, expected, atol=1e-5 if dtype == np.float32 else 1e-12)
        assert found.score == found.samples.mean()


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
def test_silhouette_under_every_metric(options, rng):
    X, labels = rows_for(options, 200, 10, rng), rng.choice(["a", "b", "c"], 200)
    D = distances(X, X, **options) * (1 - np.eye(200))
    np.testing.assert_allclose(
        fm.silhouette(X, labels, **options).samples,
        silhouette_samples(D, labels, metric="precomputed"),
        atol=1e-11,
    )


def test_silhouette_edges():
    assert fm.silhouette(np.ones(4), [0, 0, 1, 1]).score == 0
    with pytest.raises(ValueError, match="two clusters"):
        fm.silhouette([0, 1], [3, 3])


@pytest.mark.no_kernels
def test_adjusted_rand_equals_scikit_learn(rng):
    a = rng.integers(-1, 4, 300_000)
    pairs = [
        (a, np.where(rng.random(len(a)) < 0.3, 0, a)),
        (a[:50], a[50:100]),
        (["x", "y", "x"], [1, 0, 1]),
        ([0, 0], [1, 1]),
        ([0, 1], [0, 1]),
        ([], []),
    ]
    for pair in pairs:
        assert fm.adjusted_rand(*pair) == pytest.approx(adjusted_rand_score(*pair), abs=1e-14)
    with pytest.raises(ValueError, match="b must have shape"):
        fm.adjusted_rand([0, 1], [0])


def test_hopkins_equals_its_definition():
    X, rng = blobs(200, 3, 1)[0] ** 3 % 1, np.random.default_rng(np.random.default_rng(4).integers(2**63))
    empty = cdist(rng.uniform(X.min(axis=0), X.max(axis=0), (30, 3)), X).min(axis=1) ** 3
    occupied = np.sort(cdist(X[rng.choice(200, 30, replace=False)], X))[:, 1] ** 3
    found = fm.hopkins(X, n_samples=30, rng=4)
    assert found.statistic == pytest.approx(empty.sum() / (empty.sum() + occupied.sum()))


@pytest.mark.parametrize(
    ("n", "widths"), [(400, [1, 1]), (400, [1] * 10), (100, [1] * 100), (400, [1000, 1, 1]), (30, [1] * 4)]
)
def test_hopkins_raises_a_false_alarm_as_often_as_it_says(n, widths, dtype, rng):
    samples = ((rng.random((n, len(widths))) * widths).astype(dtype) for _ in range(400))
    p_values = np.array([fm.hopkins(X, rng=rng).p_value for X in samples])
    assert 0.02 < (p_values < 0.05).mean() < 0.08 and 0.4 < (p_values < 0.5).mean() < 0.6


def test_hopkins_tells_random_from_clustered_and_regular(dtype, rng):
    assert fm.hopkins(rng.random((8000, 5)).astype(dtype), rng=0).statistic == pytest.approx(0.5, abs=0.05)
    clustered = fm.hopkins(blobs(2000, 3, 4, dtype, spread=30)[0], rng=0)
    assert clustered.statistic > 0.95 and clustered.p_value < 1e-20
    assert fm.hopkins(np.argwhere(np.ones((40, 40))).astype(dtype), rng=0).statistic < 0.25
    assert 0 < fm.hopkins(1e6 * rng.random((300, 300)).astype(dtype), rng=0).statistic < 1
    with pytest.raises(ValueError, match="all rows of X are equal"):
        fm.hopkins(np.ones((9, 2), dtype))


DISPERSION = [(fm.calinski_harabasz, calinski_harabasz_score), (fm.davies_bouldin, davies_bouldin_score)]


@pytest.mark.parametrize(("score", "peer"), DISPERSION)
@pytest.mark.parametrize(("n", "d", "k"), [(19, 1, 2), (60_000, 13, 7), (3000, 3, 700)])
def test_dispersion_scores_are_scikit_learns(score, peer, n, d, k, dtype, rng):
    X, labels = blobs(n, d, k, dtype)
    X, counts = (X * 2**10).round() / 2**10, rng.integers(4, size=n)
    exact = X.astype(np.float64)
    assert score(X, labels.astype(str)) == pytest.approx(peer(exact, labels), rel=1e-7)
    assert score(exact + 1.7e12, labels) == pytest.approx(score(X, labels), rel=1e-11)
    repeated = peer(exact.repeat(counts, axis=0), labels.repeat(counts))
    assert score(X, labels, sample_weight=counts) == pytest.approx(repeated, rel=1e-7)


def test_dispersion_scores_at_their_limits():
    assert fm.calinski_harabasz([0.1] * 3 + [0.7] * 3, [0] * 3 + [1] * 3) == np.inf
    assert fm.davies_bouldin([0.1] * 3 + [0.7] * 3, [0] * 3 + [1] * 3) == 0
    assert fm.calinski_harabasz([-1, 1, -2, 2], [0, 0, 1, 1]) == 0
    assert fm.davies_bouldin([-1, 1, -2, 2], [0, 0, 1, 1]) == np.inf
    with pytest.raises(ValueError, match="at least two clusters"):
        fm.davies_bouldin([1, 2, 3], [0, 0, 1], sample_weight=[1, 1, 0])
    with pytest.raises(ValueError, match="more rows, by weight, than its 3 clusters"):
        fm.calinski_harabasz([1, 2, 3], [0, 1, 2])
