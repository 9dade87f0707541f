"""Ordinary input on which an answer could be wrong without a word."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics.pairwise import cosine_similarity, euclidean_distances

import fastmix as fm
from fastmix.estimators import MiniBatchKMeans

from ..support import blobs, same_partition

ON_MATRICES = {
    "pam": lambda D, **o: fm.pam(D, 2, rng=0, **o).labels,
    "clara": lambda D, **o: fm.clara(D, 2, rng=0, **o).labels,
    "swap_cost": lambda D, **o: fm.swap_cost(D, [0, 1], 0, 2, **o),
    "linkage": lambda D, **o: fm.linkage(D, "average", **o),
    "dbscan": lambda D, **o: fm.dbscan(D, 0.4, **o).labels,
    "silhouette": lambda D, **o: fm.silhouette(D, np.arange(len(D)) % 2, **o).score,
}
each_on_matrices = pytest.mark.parametrize("call", ON_MATRICES.values(), ids=ON_MATRICES)


def test_minibatch_steps_stay_on_the_sphere(dtype, rng):
    X = (blobs(600, 3, 3, spread=20)[0] * rng.uniform(0.01, 100, (600, 1))).astype(dtype)
    state = fit = fm.kmeans(X[:200], 3, metric="cosine", rng=0)
    for batch in np.split(X[200:], 4):
        expected = cdist(batch, state.centers, "cosine").min(axis=1).sum()
        state = pickle.loads(pickle.dumps(fm.minibatch_step(state, batch)))
        assert state.inertia == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(np.linalg.norm(state.centers, axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose(state.centers, fit.centers, atol=0.03)
    np.testing.assert_array_equal(fm.predict(state, X), cdist(X, state.centers, "cosine").argmin(axis=1))
    with pytest.raises(ValueError, match="k-medians"):
        fm.minibatch_step(fm.kmedians(X, 3, rng=0), X)


@pytest.mark.parametrize("size", [5, 300])
def test_dead_centers_are_revived(size, dtype):
    X, labels = blobs(900, 2, 3, dtype, spread=30)
    state = np.array([[0, 0], [1e4, 0], [0, 1e4]], dtype)
    for start in range(0, 900, size):
        state = fm.minibatch_step(state, X[start : start + size])
    assert same_partition(fm.predict(state, X), labels)


def test_a_center_is_not_given_up_after_a_few_rows():
    state = fm.minibatch_step([[0.0], [10], [20]], [[0.5], [1.5], [9]])
    assert state.centers.ravel().tolist() == [1, 9, 20]


def test_partial_fit_recovers_from_a_first_batch_of_equal_rows():
    (X, labels), estimator = blobs(900, 2, 3, spread=30), MiniBatchKMeans(3, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        estimator.partial_fit(np.tile(X[0], (9, 1)))
    for batch in np.split(X, 9):
        estimator.partial_fit(batch)
    assert same_partition(estimator.predict(X), labels)


def test_an_outlier_does_not_end_kmedians(dtype):
    X = np.array([0, 1, 2, 3, 10, 11, 12, 13, 14, 15, 16, 999999], dtype)
    assert fm.kmedians(X, 3, init=[0, 1, 999999]).centers.ravel().tolist() == [1.5, 13, 999999]


@pytest.mark.parametrize("n", [600, 60_000])
@pytest.mark.parametrize("far", [1, 250], ids=["an outlier", "a far group"])
def test_nor_kmeans(n, far, dtype):
    X = blobs(n, 2, 6, dtype)[0]
    X[:far, 0] += 99999
    start = np.r_[X[:1], X[-6:] / 9]
    default, exact = (fm.kmeans(X, 7, init=start, **options) for options in ({}, {"tol": 0}))
    assert default.n_iter > 3 and default.inertia < 1.02 * exact.inertia


def test_a_center_may_be_as_near_zero_as_it_likes():
    X = np.arange(-1, 1.01, 0.1).astype("f4")
    assert 0 < abs(X[10]) < 1e-15
    for fit in (fm.pam(X, 1), fm.clara(X, 1), fm.kmedians(X, 1), fm.kmeans(X, 1)):
        assert abs(fit.centers[0, 0]) < 1e-7 and fm.outlier_score(fit, np.float32([1]))[0] == pytest.approx(1)


@pytest.mark.parametrize("method", ["pam", "fasterpam"])
@pytest.mark.parametrize("groups", [2, 5])
def test_pam_swaps_within_groups_that_lie_vastly_apart(method, groups, rng):
    X, labels = rng.normal(size=(70 * groups, 2)), np.arange(70 * groups) % groups
    within = cdist(X, X) * (labels[:, None] == labels)
    best = [np.where(labels == g, within.sum(axis=1), np.inf).argmin() for g in range(groups)]
    D = np.where(labels[:, None] == labels, within, 1e20)
    assert fm.pam(D, groups, metric="precomputed", method=method, rng=0).medoids.tolist() == sorted(best)


@each_on_matrices
def test_rounding_below_zero_is_accepted(call, dtype, rng):
    D = 1 - cosine_similarity(rng.normal(size=(60, 5)).repeat(2, axis=0).astype(dtype))
    assert D.min() < 0
    expected = call(D.clip(0), metric="precomputed")
    np.testing.assert_array_equal(call(D, metric="precomputed"), expected)
    assert D.min() < 0


def test_it_is_accepted_condensed_and_in_queries(rng):
    D = 1 - cosine_similarity(rng.normal(size=(60, 5)).repeat(2, axis=0))
    assert fm.linkage(squareform(D, checks=False), "single", metric="precomputed")[:, 2].min() == 0
    assert fm.knn(D, D, 2, metric="precomputed").distances.min() == 0


@each_on_matrices
def test_one_vast_entry_hides_no_fault(call, dtype, rng):
    D = euclidean_distances((rng.normal(size=(40, 3)) + 5).repeat(2, axis=0).astype(dtype))
    D[5, 9] = D[9, 5] = 1e9
    call(D, metric="precomputed")
    for cells, values, cause in [
        (([0, 1], [1, 0]), [1, 9], r"X\[0, 1\] is 1.0 and X\[1, 0\] is 9.0"),
        (([3], [3]), [1], "diagonal"),
        (([0, 1], [1, 0]), [-1, -1], "negative distance at row 0, column 1"),
    ]:
        faulty = D.copy()
        faulty[cells] = values
        with pytest.raises(ValueError, match=cause):
            call(faulty, metric="precomputed")


@each_on_matrices
def test_distances_that_are_taken_as_rows_are_warned_of(call, rng):
    X = rng.random((150, 150))
    with pytest.warns(UserWarning, match='metric="precomputed"'):
        call(cdist(X, X))
    with warnings.catch_warnings(action="error"):
        call(X * (1 - np.eye(150)))
        call(X + X.T)


@pytest.mark.parametrize("d", [2, 5])
def test_dbscan_sums_weights_as_on_paper(d, rng):
    X, tenths = rng.integers(8 if d == 2 else 3, size=(3000, d)), rng.choice([1, 2, 3, 7], 3000)
    X = X[: 300 * d]
    D, tenths = cdist(X, X), tenths[: len(X)]
    sums = (D <= 1) @ tenths
    assert (sums % 10 == 0).any()
    for min_samples in np.unique(sums[sums % 10 == 0]) // 10:
        fits = [
            fm.dbscan(X, 1, min_samples, algorithm=a, sample_weight=tenths / 10)
            for a in ("auto", "tree", "brute")
        ]
        for fit in [*fits, fm.dbscan(D, 1, min_samples, metric="precomputed", sample_weight=tenths / 10)]:
            np.testing.assert_array_equal(fit.is_core, sums >= 10 * min_samples)
    assert fm.dbscan(np.zeros(10), 1, 1, sample_weight=np.full(10, 0.1)).is_core.all()
    assert not fm.dbscan(np.zeros(10), 1, 1, sample_weight=np.full(10, 0.1 - 1e-9)).is_core.any()


@pytest.mark.parametrize(("dtype", "opaque"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
@pytest.mark.parametrize("channels", [2, 4])
def test_quantize_keeps_a_cut_outs_transparency(dtype, opaque, channels, rng):
    image = (rng.random((60, 60, channels)) * opaque).astype(dtype)
    image[:25, :, -1], image[28:, :, -1] = 0, opaque
    result = fm.quantize(image, 12, rng=0)
    assert len(result.palette) == 12 and np.count_nonzero(result.palette[:, -1] == 0) == 1
    assert (result.image[:25, :, -1] == 0).all() and (result.image[28:, :, -1] == opaque).all()
    assert np.abs(result.image[25:] / opaque - image[25:] / opaque).mean() < 0.15


@pytest.mark.no_kernels
def test_labels_are_not_merged():
    with pytest.raises(TypeError, match="mixes labels"):
        fm.adjusted_rand([1, "1", 2], [0, 1, 2])
    with pytest.raises(ValueError, match="missing label in row 1"):
        fm.adjusted_rand(["a", np.nan, "nan"], [0, 1, 2])
    assert fm.adjusted_rand([2**60, 2**60 + 1, 0.5, 0.5], [0, 1, 2, 2]) == 1
    assert fm.adjusted_rand([1, "a", "a"], [0, 1, 1]) == 1


@pytest.mark.parametrize("form", [list, np.array, lambda rows: pd.DataFrame(rows).assign(more=0.5)])
def test_hamming_does_not_merge_vast_integers(form):
    codes, hashes = [[2**60], [2**60 + 1], [5]], [[2**60 + 1], [2**61 + 1], [5]]
    for call in (
        *ON_MATRICES.values(),
        fm.pairwise_distances,
        fm.neighbor_index,
        lambda X, **o: fm.pairwise_distances(X[:1], X[1:], **o),
        lambda X, **o: fm.knn(X[:1], X[1:], 1, **o),
    ):
        with pytest.raises(ValueError, match="column 0 has different integers"):
            call(form(codes), metric="hamming")
        call(form(hashes), metric="hamming")


def test_results_share_no_state_with_the_callers_arrays():
    fit = fm.dbscan(blobs(200, 2, 2)[0], 1)
    for result in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(ValueError, match="read-only"):
            result.core_points[0] = 99
    counts, moments = np.ones(2), np.ones((2, 3))
    stats = fm.GaussianStats(counts, moments, moments, "diag"), fm.BernoulliStats(counts, moments, moments)
    counts[:] = moments[:] = 5
    assert all((each.counts == 1).all() for each in stats)
    assert (stats[0].means == stats[0].scatter).all() and (stats[0].means == stats[1].failures).all()
    assert stats[0].means.max() == stats[1].successes.max() == 1
