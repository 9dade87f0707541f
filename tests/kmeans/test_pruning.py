"""Sketches and bounds on groups of centres save work, and change no label."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits

import fastmix as fm
from fastmix._geometry import scan, sketch
from fastmix._geometry.layout import as_strips
from fastmix._kmeans.nearest import pruning
from fastmix._kmeans.nearest.plan import track
from fastmix._kmeans.seeding.pooled import pays_to_pool, pooled_seeds

from ..support import assert_same, blobs, read_data, same_partition
from .test_lloyd import awkward, nearest
from .test_variants import assert_consistent


def prune_everything(monkeypatch):
    """Whatever the size, with sketches wherever the rows are wide enough to have any."""
    for name in ("SKETCHED_CENTERS", "GROUPED_CENTERS", "GROUPED_VALUES", "GROUPED_FEATURES"):
        monkeypatch.setattr(pruning, f"_FEWEST_{name}", 0)
    monkeypatch.setattr(pruning, "_LEAST_GROUPED_WORK", 0)
    monkeypatch.setattr(pruning, "LEAST_SKETCHED_WORK", 0)
    monkeypatch.setattr(scan, "LEAST_SKETCHED_WORK", 0)
    monkeypatch.setattr(scan, "_FEWEST_SKETCHED_QUERIES", 0)
    monkeypatch.setattr(scan, "_MOST_SKETCHED_SHARE", 1)
    monkeypatch.setattr(sketch, "_MOST_WORK_SHARE", np.inf)


def flat_rows(n, d, dtype, rng):
    """Wide rows that lie near a few directions, as pictures do."""
    return (rng.normal(size=(n, 9)) @ rng.normal(size=(9, d)) + rng.normal(size=(n, d)) / 4 + 30).astype(
        dtype
    )


@pytest.mark.parametrize("kind", ["ties", "duplicates", "offset", "apart", "tiny"])
@pytest.mark.parametrize(("n", "d", "k"), [(1500, 27, 140), (1100, 70, 67), (1300, 5, 600)])
def test_pruned_equals_plain(kind, n, d, k, dtype, rng, monkeypatch):
    X = awkward(kind, n, d, dtype, rng)
    start = rng.permutation(np.unique(X, axis=0))[:k]
    plain = fm.kmeans(X, len(start), init=start, max_iter=8, tol=0)
    prune_everything(monkeypatch)
    pruned = fm.kmeans(X, len(start), init=start, max_iter=8, tol=0)
    assert_same(pruned, plain)
    np.testing.assert_array_equal(pruned.labels, nearest(X, pruned.centers))
    np.testing.assert_array_equal(fm.assign(X, np.r_[start, start]).labels, nearest(X, start))


def test_bounds_survive_jumps_and_overruled_labels(dtype, rng, monkeypatch):
    prune_everything(monkeypatch)
    X = flat_rows(2000, 80, dtype, rng)
    tracker, shares = track(X, X[:300], moves=9), []
    for _ in range(9):
        centers = tracker.centers + rng.normal(scale=0.02, size=(300, 80)).astype(dtype)
        centers[rng.integers(300)] = X[rng.integers(2000)]
        tracker.relabel(rng.integers(2000, size=20), 7)
        tracker.move_to(centers)
        np.testing.assert_array_equal(tracker.labels, nearest(X, centers))
        shares.append(tracker.share_screened)
    assert max(shares) < 0.7


@pytest.mark.parametrize("scale", [1e-14, 1, 1e12])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_sketch_never_overstates_a_distance(is_whole, scale, dtype, rng):
    """Rows that lie wholly in the directions leave rounding no room to hide."""
    directions = np.linalg.qr(rng.normal(size=(300, 15))).Q.T
    X = ((rng.normal(size=(400, 15)) + 100) @ directions * scale).astype(dtype)
    basis = sketch.Basis(np.zeros(300, dtype), as_strips(directions.astype(dtype), 16, 16))
    rows, _, norms = sketch.sketched(X, basis._replace(strips=None) if is_whole else basis)
    squared = ((X[:, None].astype(np.float64) - X) ** 2).sum(axis=2)
    excess = norms[:, None] + norms - 2 * rows @ rows.T - squared
    assert -1e5 * np.finfo(dtype).eps * norms.max() < excess.min() and excess.max() <= 0


def test_the_trial_takes_sketches_only_where_they_prune(dtype, rng):
    flat, round_ones = flat_rows(3000, 256, dtype, rng), rng.normal(size=(3000, 256)).astype(dtype)
    assert sketch.best_basis(flat, flat[:500], flat[0]).strips.shape == (1, 256, 16)
    assert sketch.best_basis(round_ones, round_ones[:500], round_ones[0] * 0).strips is None


def test_a_large_fit_prunes_by_itself_and_equals_scikit_learn(rng):
    X = flat_rows(20_000, 200, np.float64, rng)
    assert track(X, X[:512], moves=8)._basis.strips is not None
    peer, fits = KMeans(512, init=X[:512], n_init=1, tol=0, max_iter=8).fit(X), []
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.kmeans(X, 512, init=X[:512], tol=0, max_iter=8))
    np.testing.assert_array_equal(fits[0].labels, peer.labels_)
    assert_same(*fits)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_neighbors_of_digits_are_the_same_through_sketches(metric, dtype, monkeypatch):
    X = load_digits().data.astype(dtype)
    radius = 20 if metric == "euclidean" else 0.05

    def answers():
        return fm.knn(X, None, 7, metric=metric), fm.radius_neighbors(X[:900], X[900:], radius, metric=metric)

    plain = answers()
    prune_everything(monkeypatch)
    assert scan.ScanSearch(fm.neighbor_index(X)._search.formula, X)._sketched_scan(X, len(X)).sketches
    assert_same(answers(), plain)


def test_pooled_seeds_are_as_good_as_greedy_kmeans_plusplus_on_letters(dtype):
    X = read_data("letter.csv.gz", usecols=range(16)).astype(dtype)

    def inertia(seeds):
        return fm.kmeans(X, 300, init=seeds, max_iter=20, tol=0).inertia

    pooled = [inertia(X[pooled_seeds(X, None, 300, seed, np.random.default_rng(seed))]) for seed in range(4)]
    assert np.mean(pooled) < 1.003 * np.mean([inertia(fm.kmeans_plusplus(X, 300, rng=s)) for s in range(4)])


@pytest.mark.parametrize("seed", range(3))
def test_pooled_seeds_find_rare_far_clusters(seed, dtype):
    """Five rows in 400,000 each, at distances that span orders of magnitude."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400_000, 20))
    rare = rng.choice(len(X), (6, 5), replace=False)
    X[rare, np.arange(6)[:, None]] += 300 * 5.0 ** np.arange(6)[:, None]
    assert pays_to_pool(X, 40)
    labels = fm.kmeans(X.astype(dtype), 40, max_iter=1, tol=0, rng=seed).labels
    assert np.bincount(labels)[labels[rare]].tolist() == [[5] * 5] * 6


def test_pooled_seeds_cover_separate_clusters_and_stop_at_the_distinct_rows(dtype, rng):
    X, labels = blobs(30_000, 6, 150, dtype, spread=3000)
    assert len(set(labels[pooled_seeds(X, None, 150, 0, rng)])) == 150
    repeated = X[:70][rng.integers(70, size=20_000)]
    seeds = pooled_seeds(repeated, rng.random(20_000), 100, 0, rng)
    assert len(seeds) == len(np.unique(repeated[seeds], axis=0)) == 70


def test_pooled_seeds_follow_the_weights(rng):
    X = rng.random((20_000, 2))
    seeds = pooled_seeds(X, np.where(X[:, 0] < 0.5, 1e6, 1), 50, int(X[:, 0].argmin()), rng)
    assert (X[seeds, 0] < 0.5).all()


@pytest.mark.parametrize("sketches", [False, True])
@pytest.mark.parametrize("branches", [3, 12])
def test_wide_splits_come_near_flat_kmeans(branches, sketches, dtype, rng, monkeypatch):
    X, steps, fits = flat_rows(6000, 70, dtype, rng), [], []
    flat = fm.kmeans(X, 144, rng=0).inertia
    if sketches:
        prune_everything(monkeypatch)
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.bisecting_kmeans(X, 144, branches=branches, rng=0, progress=steps.append))
    assert_same(*fits)
    assert_consistent(fits[0], X, 144)
    assert flat < fits[0].inertia < steps[-1].objective < 1.25 * flat


def test_wide_splits_give_clusters_to_error_and_not_to_rows(rng):
    X = np.r_[rng.normal(0, 1e-3, 5000), rng.normal(1e4, 1e-3, 5000), rng.normal(-1e4, 100, 300)]
    assert (fm.bisecting_kmeans(X, 20, branches=3, rng=0).centers < -5000).sum() == 18
    with pytest.raises(ValueError, match="branches"):
        fm.bisecting_kmeans(X, 20, branches=1)


@pytest.mark.parametrize("k", [12, 100])
def test_gross_outliers_do_not_starve_wide_splits(k, dtype):
    X = blobs(60_000, 5, 30, dtype)[0]
    X[[7, 20_001, 20_002, 45_678], [0, 1, 1, 2]] = 1e9, 1e6, 1e6, -1e4
    flat = fm.kmeans(X, k, rng=0).inertia
    assert max(fm.bisecting_kmeans(X, k, branches=10, rng=seed).inertia for seed in range(3)) < 1.15 * flat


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
