import numpy as np
import pytest
from scipy.spatial.distance import squareform
from sklearn.cluster import DBSCAN

import fastmix as fm

from ..geometry.reference import SYMMETRIC, metric_id, rows_for
from ..support import blobs, read_data


def assert_like(fit, peer):
    np.testing.assert_array_equal(fit.labels, peer.labels_.astype(np.int32), strict=True)
    np.testing.assert_array_equal(np.flatnonzero(fit.is_core), peer.core_sample_indices_)
    assert fit.n_clusters == peer.labels_.max() + 1


@pytest.mark.parametrize("algorithm", ["auto", "tree", "brute"])
@pytest.mark.parametrize(
    ("n", "d", "eps"),
    [(3000, 1, 0.01), (12_000, 2, 0.12), (9000, 3, 0.4), (6000, 5, 0.9), (4000, 8, 1.7), (2500, 40, 6.8)],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_equals_scikit_learn(n, d, eps, algorithm, weighted, dtype, rng):
    X, weights = blobs(n, d, 7, dtype)[0], rng.integers(1, 9, n) / 4 if weighted else None
    fit = fm.dbscan(X, eps, 6, algorithm=algorithm, sample_weight=weights)
    assert_like(fit, DBSCAN(eps, min_samples=6, algorithm="kd_tree").fit(X, sample_weight=weights))
    assert fit.n_clusters > 1 and (fit.labels < 0).any() and (fit.labels[~fit.is_core] >= 0).any()


@pytest.mark.parametrize("algorithm", ["auto", "tree", "brute"])
@pytest.mark.parametrize(("d", "side", "eps"), [(1, 900, 1), (2, 50, 1), (2, 200, 5), (3, 25, 2), (7, 5, 2)])
@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_a_distance_of_exactly_eps_is_inside(d, side, eps, algorithm, offset, rng):
    X = rng.integers(side, size=(1500, d))
    assert_like(fm.dbscan(X + offset, eps, 4, algorithm=algorithm), DBSCAN(eps, min_samples=4).fit(X))


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
@pytest.mark.parametrize("d", [3, 12])
def test_every_metric_and_precomputed(options, d, rng):
    X, weights = rows_for(options, 900, d, rng), rng.integers(1, 3, 900)
    D = fm.pairwise_distances(X, **options)
    eps = np.sort(np.sort(D, axis=1)[:, 3])[300] or 1e-9
    peer = DBSCAN(eps, min_samples=6, metric="precomputed").fit(D, sample_weight=weights)
    assert_like(fm.dbscan(X, eps, 6, sample_weight=weights, **options), peer)
    for given in (D, squareform(D)):
        assert_like(fm.dbscan(given, eps, 6, metric="precomputed", sample_weight=weights), peer)


@pytest.mark.parametrize(("name", "eps"), [("chameleon_t4_8k.csv", 8.5), ("chameleon_t7_10k.csv.gz", 10)])
def test_chameleon(name, eps, dtype):
    X = read_data(name)[:, :2].astype(dtype)
    assert_like(fm.dbscan(X, eps, 12), DBSCAN(eps, min_samples=12).fit(X))


@pytest.mark.parametrize("kilometres", [0.1, 2])
@pytest.mark.slow
def test_finnish_locations(kilometres):
    X, eps = np.radians(read_data("mopsi_finland.csv") / 1e4), kilometres / 6371
    assert_like(fm.dbscan(X, eps, metric="haversine"), DBSCAN(eps, metric="haversine").fit(X))


@pytest.mark.parametrize(
    ("n", "d", "metric"),
    [
        (1_000_000, 2, "euclidean"),
        (300_000, 4, "manhattan"),
        (30_000, 30, "euclidean"),
        (30_000, 9, "hamming"),
    ],
)
def test_rows_all_within_eps_are_one_cluster(n, d, metric, rng):
    fit = fm.dbscan(rng.random((n, d)), 10, metric=metric)
    assert fit.is_core.all() and not fit.labels.any()


@pytest.mark.parametrize("algorithm", ["auto", "tree"])
def test_a_few_levels_with_many_copies(algorithm, rng):
    X = rng.integers(3, size=(300_000, 2))
    assert fm.dbscan(X, 0.9, algorithm=algorithm).n_clusters == 9
    assert fm.dbscan(X, 0, algorithm=algorithm).n_clusters == 9


@pytest.mark.parametrize("far", [1e5, 3e7, 1e100])
@pytest.mark.parametrize("d", [2, 3, 20])
def test_a_far_outlier_changes_nothing(far, d):
    X, eps = blobs(3000, d, 4)[0], {2: 0.2, 3: 0.5, 20: 4}[d]
    np.testing.assert_array_equal(
        fm.dbscan(np.r_[X, np.full((1, d), -far)], eps).labels, np.r_[fm.dbscan(X, eps).labels, -1]
    )


@pytest.mark.parametrize("n", [2, 63, 65, 500])
@pytest.mark.parametrize("weighted", [False, True])
def test_few_rows_equal_scikit_learn(n, weighted, dtype, rng):
    X, weights = rng.integers(30, size=(n, 2)).astype(dtype), rng.integers(1, 4, n) if weighted else None
    for eps in (1, 2, 4):
        assert_like(fm.dbscan(X, eps, sample_weight=weights), DBSCAN(eps).fit(X, sample_weight=weights))


def test_a_weightless_row_bridges_nothing():
    assert fm.dbscan([0, 0, 1, 2, 2], 1, 2, sample_weight=[1, 1, 0, 1, 1]).labels.tolist() == [0, 0, 0, 1, 1]


def test_predict_takes_the_nearest_core_within_eps(dtype):
    X, new = np.array([0, 1, 4, 5, 20], dtype)[:, None], np.array([2.4, 2.6, 7, 7.5, 20], dtype)[:, None]
    for fit, rows in [
        (fm.dbscan(X, 2, 2), new),
        (fm.dbscan(abs(X - X.T), 2, 2, metric="precomputed"), abs(new - X.T)),
    ]:
        assert fm.predict(fit, rows).tolist() == [0, 1, 1, -1, -1]
        assert fm.outlier_score(fit, rows) == pytest.approx([1.4, 1.4, 2, 2.5, 15])
    all_noise = fm.dbscan(X, 0.1)
    assert fm.predict(all_noise, [0]).tolist() == [-1] and fm.outlier_score(all_noise, [0]).tolist() == [
        np.inf
    ]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("bridge", [None, 0.23, 0.61])
def test_dense_tracks_that_are_just_out_of_reach(d, is_curved, bridge, rng):
    """One row of the first track may be moved to within reach of the second."""
    t, gaps = np.linspace(0, 1, 20_000), np.repeat([[0.0], [1.0004]], 20_000, axis=1)
    if bridge:
        gaps[0, int(bridge * 20_000)] = 0.0005
    if is_curved:
        X = ((2 + gaps)[:, :, None] * np.c_[np.cos(0.6 + t / 4), np.sin(0.6 + t / 4)]).reshape(-1, 2)
    else:
        X = (0.4 * np.c_[t, 1 - t] + gaps[:, :, None] / np.sqrt(2)).reshape(-1, 2)
    fit = fm.dbscan(np.c_[X, np.zeros((40_000, d - 2))], 1)
    np.testing.assert_array_equal(fit.labels, np.repeat([0, 0 if bridge else 1], 20_000))
