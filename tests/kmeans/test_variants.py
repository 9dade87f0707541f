import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import MiniBatchKMeans

import fastmix as fm

from ..support import assert_same, blobs, same_partition

FAMILY = [fm.kmeans, fm.minibatch_kmeans, fm.bisecting_kmeans, fm.kmedians]


def assert_consistent(fit, X, k):
    distances = cdist(X, fit.centers, "cityblock" if fit.metric == "manhattan" else "sqeuclidean")
    np.testing.assert_allclose(distances[np.arange(len(X)), fit.labels], distances.min(axis=1), rtol=1e-6)
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)
    np.testing.assert_array_equal(fit.counts, np.bincount(fit.labels))
    assert fit.inertia == pytest.approx(distances.min(axis=1).sum(), rel=1e-6)
    assert np.count_nonzero(fit.counts) == k


@pytest.mark.parametrize("fit", FAMILY)
def test_labels_and_inertia_belong_to_k_occupied_centers(fit, dtype, rng):
    for X, k in [
        (blobs(20_000, 5, 9)[0], 9),
        (rng.normal(size=(15, 2)).repeat(300, axis=0), 12),
        (np.array([[0]] * 10 + [[4], [9]]), 3),
    ]:
        for init in ("k-means++", "random"):
            result = fit(X.astype(dtype), k, init=init, rng=0)
            assert_consistent(result, X.astype(dtype), k)
            assert result.centers.dtype == dtype


@pytest.mark.parametrize("fit", [fm.kmeans, fm.minibatch_kmeans, fm.kmedians])
@pytest.mark.parametrize("max_iter", [0, 1, 100])
def test_a_start_with_unused_centers(fit, max_iter):
    X = np.array([[10], [20], [30]])
    assert_consistent(fit(X, 3, init=[40, 0, 10], max_iter=max_iter, tol=0), X, 3)


def test_minibatch_is_no_worse_than_scikit_learn(dtype):
    X = blobs(40_000, 8, 30, dtype)[0]
    ours = np.mean([fm.minibatch_kmeans(X, 30, rng=seed).inertia for seed in range(3)])
    assert ours < np.mean([MiniBatchKMeans(30, random_state=seed).fit(X).inertia_ for seed in range(3)])


@pytest.mark.parametrize("stored", [np.float32, np.uint8, ">f8"])
@pytest.mark.parametrize("columns", [slice(None), slice(-1)], ids=["whole", "sliced"])
@pytest.mark.slow
def test_minibatch_streams_a_memory_map(tmp_path, stored, columns, monkeypatch):
    monkeypatch.setattr("fastmix._kmeans.reader._CHUNK_VALUES", 90_000)
    X = (100 + 5 * blobs(40_000, 400, 4, spread=40)[0]).astype(stored)
    np.save(tmp_path / "X.npy", X)
    monkeypatch.setattr("fastmix._kmeans.minibatch._default_batch_size", lambda n, k: 256)
    expected = fm.minibatch_kmeans(X[:, columns], 4, rng=0)
    tracemalloc.start()
    found = fm.minibatch_kmeans(np.load(tmp_path / "X.npy", mmap_mode="r")[:, columns], 4, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(found, expected, rtol=1e-6)
    assert peak < X.size / 2  # Half a byte for each value.


def test_minibatch_steps_keep_running_means(dtype, rng):
    X, weights = blobs(900, 3, 4, dtype)[0], rng.random(900)
    state, labels = X[:4], []
    for rows in np.split(np.arange(900), [0, 1, 300]):
        labels += cdist(X[rows], getattr(state, "centers", state)).argmin(axis=1).tolist()
        state = fm.minibatch_step(state, X[rows], sample_weight=weights[rows])
    shares = np.eye(4)[labels].T * weights
    np.testing.assert_allclose(state.counts, shares.sum(axis=1))
    np.testing.assert_allclose(state.centers, shares @ X / state.counts[:, None], atol=1e-5)


def test_bisecting_splits_the_largest_error_not_the_largest_cluster(rng):
    X = np.r_[rng.normal(0, 0.1, 500), rng.normal(100, 0.1, 10), rng.normal(110, 0.1, 10)]
    fit = fm.bisecting_kmeans(X, 3, rng=0)
    assert same_partition(fit.labels, np.repeat([0, 1, 2], [500, 10, 10]))
    assert fm.predict(fit, [110]).tolist() == [fit.labels[-1]] and fm.predict(fit, []).shape == (0,)


def test_kmedians(dtype):
    assert fm.kmedians([1, 2, 3, 4, 100], 1).centers.tolist() == [[3]]
    X = blobs(20_001, 4, 6, dtype)[0]
    fit = fm.kmedians(X, 6, rng=0)
    np.testing.assert_array_equal(fit.centers, [np.median(X[fit.labels == c], axis=0) for c in range(6)])


@pytest.mark.parametrize("shape", [(30, 40), (30, 40, 1), (30, 40, 3), (30, 40, 4)])
@pytest.mark.parametrize("stored", [np.uint8, np.uint16, np.int64, np.float32, np.float64])
def test_quantize(shape, stored, rng):
    image = rng.integers(1, 255, size=shape).astype(stored)  # No pixel is clear, or opaque.
    result = fm.quantize(image, 7, rng=0)
    assert (result.image.shape, result.image.dtype, len(result.palette)) == (shape, stored, 7)
    np.testing.assert_array_equal(result.image, result.palette[result.indices])
    pixels = image.reshape(1200, -1)
    errors = cdist(pixels, result.palette.reshape(7, -1), "sqeuclidean")
    np.testing.assert_array_equal(result.indices.ravel(), errors.argmin(axis=1))
    assert errors.min(axis=1).sum() < 1.15 * fm.kmeans(pixels, 7, rng=0).inertia
    np.testing.assert_array_equal(fm.quantize(result.image, 9).image, result.image)


def test_quantize_weighs_colors_by_their_pixels():
    assert fm.quantize(np.uint8([[0] * 9 + [100]]), 1).palette.tolist() == [10]
    for image in (np.zeros(5), np.zeros((2, 2, 5)), np.full((2, 2), np.nan)):
        with pytest.raises(ValueError, match="image"):
            fm.quantize(image, 2)


def test_bisecting_by_size_counts_weight_and_skips_copies():
    X, weights = [0, 1, 2, 3, 100, 101, 500, 500], [1, 1, 1, 1, 3, 3, 50, 50]
    fit = fm.bisecting_kmeans(X, 4, strategy="size", sample_weight=weights, rng=0)
    assert sorted(fit.centers.ravel()) == [1.5, 100, 101, 500]
    with pytest.raises(ValueError, match="branches=3"):
        fm.bisecting_kmeans(X, 4, strategy="size", branches=3)


@pytest.mark.parametrize("branches", [2, 6])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_without_relabelling_rows_stay_where_the_splits_put_them(branches, metric, dtype, rng):
    X, weights = rng.normal(size=(3000, 5)).astype(dtype), rng.integers(3, size=3000)
    options = {"branches": branches, "metric": metric, "sample_weight": weights, "tol": 0, "rng": 0}
    nearest, kept = (fm.bisecting_kmeans(X, 30, relabel=each, **options) for each in (True, False))
    np.testing.assert_array_equal(kept.centers, nearest.centers)
    np.testing.assert_array_equal(kept.labels[weights == 0], nearest.labels[weights == 0])
    np.testing.assert_array_equal(kept.counts, np.bincount(kept.labels, weights))
    errors = cdist(X, kept.centers, "sqeuclidean" if metric == "euclidean" else metric)
    assert kept.inertia == pytest.approx(weights @ errors[np.arange(3000), kept.labels], rel=1e-4)
    assert nearest.inertia < kept.inertia < 1.3 * nearest.inertia


def test_without_relabelling_too_few_distinct_rows_are_warned_of():
    with pytest.warns(fm.ConvergenceWarning, match="only 2 distinct"):
        fit = fm.bisecting_kmeans([1, 1, 1, 5, 5], 4, relabel=False, rng=0)
    assert sorted(fit.counts) == [0, 0, 2, 3] and fit.inertia == 0


@pytest.mark.parametrize("fit", [fm.minibatch_kmeans, fm.bisecting_kmeans])
def test_cosine_variants_cluster_directions(fit, dtype, rng, tmp_path):
    X, labels = blobs(6000, 6, 4, spread=40)
    X = (X * 10 ** rng.uniform(-3, 3, (6000, 1))).astype(dtype)
    np.save(tmp_path / "X.npy", X)
    for given in (X, np.load(tmp_path / "X.npy", mmap_mode="r")):
        result = fit(given, 4, metric="cosine", rng=0)
        assert result.metric == "cosine" and same_partition(result.labels, labels)
        np.testing.assert_allclose(np.linalg.norm(result.centers, axis=1), 1, rtol=1e-6)
        assert result.inertia == pytest.approx(fm.outlier_score(result, X).sum(), rel=1e-4)


def test_cosine_steps_equal_a_step_of_kmeans(dtype):
    X = blobs(900, 5, 4, dtype)[0]
    expected = fm.kmeans(X, 4, init=X[:4], metric="cosine", max_iter=1, tol=0).centers
    first, second = (fm.lloyd_step(part, X[:4], metric="cosine") for part in (X[:100], X[100:]))
    np.testing.assert_array_equal((first + second).centers, expected)
    assert (first + second).inertia == pytest.approx(
        fm.assign(X, X[:4], metric="cosine").distances.sum(), 1e-5
    )
    state = fm.minibatch_step(X[:4], X, metric="cosine")
    np.testing.assert_allclose(state.centers, expected, atol=1e-6)
    assert fm.minibatch_step(state, X).metric == "cosine"
    with pytest.raises(ValueError, match="cosine metric"):
        fm.minibatch_step(state, X, metric="euclidean")
    with pytest.raises(ValueError, match="cannot merge"):
        first + fm.lloyd_step(X, X[:4])
