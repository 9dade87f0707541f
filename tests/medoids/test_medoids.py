import numpy as np
import pytest
from scipy.spatial.distance import cdist, squareform

import fastmix as fm

from ..geometry.reference import SYMMETRIC, distances, metric_id, rows_for
from ..support import PMED, blobs, pmed, read_data, same_partition


def swap_costs(D, medoids, weights):
    """The cost after each swap, by brute force: (slot, candidate)."""
    others = (D[np.delete(medoids, slot)].min(axis=0, initial=np.inf) for slot in range(len(medoids)))
    return np.array([np.minimum(D, kept) @ weights for kept in others])


def assert_sound(fit, D, weights):
    k = len(fit.medoids)
    assert (np.diff(fit.medoids) > 0).all() and fit.labels[fit.medoids].tolist() == list(range(k))
    np.testing.assert_allclose(
        D[fit.medoids[fit.labels], np.arange(len(D))], D[fit.medoids].min(axis=0), atol=1e-5
    )
    assert fit.cost == pytest.approx(D[fit.medoids].min(axis=0) @ weights, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("method", ["pam", "fasterpam"])
@pytest.mark.parametrize(("n", "k"), [(1, 1), (9, 9), (70, 1), (131, 2), (300, 40), (1700, 6)])
def test_no_single_swap_improves(method, n, k, dtype, rng):
    X, weights = blobs(n, 3, 5)[0].round(1).astype(dtype), rng.uniform(0.1, 3, n)
    D = cdist(X, X)
    for given, metric in [
        (X, "euclidean"),
        (D.astype(dtype), "precomputed"),
        (squareform(D).astype(dtype), "precomputed"),
    ]:
        fit = fm.pam(given, k, metric=metric, method=method, sample_weight=weights, rng=0)
        assert_sound(fit, D, weights)
        assert swap_costs(D, fit.medoids, weights).min() >= fit.cost * (1 - 1e-6)


@pytest.mark.parametrize("options", SYMMETRIC, ids=metric_id)
def test_every_metric(options, rng):
    X, ones = rows_for(options, 150, 9, rng), np.ones(150)
    D, fit = distances(X, X, **options), fm.pam(X, 4, rng=0, **options)
    assert_sound(fit, D, ones)
    assert swap_costs(D, fit.medoids, ones).min() >= fit.cost * (1 - 1e-9)
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)
    assert_sound(fm.clara(X, 4, sample_size=40, rng=0, **options), D, ones)


@pytest.mark.parametrize("seed", range(4))
def test_pam_is_build_then_best_swaps(seed):
    X, ones = blobs(160, 2, 9, seed=seed)[0], np.ones(160)
    D, medoids, n_swaps = cdist(X, X), [], 0
    for _ in range(6):
        medoids.append(np.minimum(D, D[medoids].min(axis=0, initial=np.inf)).sum(axis=1).argmin())
    while (costs := swap_costs(D, medoids, ones)).min() < D[medoids].min(axis=0).sum() - 1e-9:
        slot, medoids[slot] = divmod(costs.argmin(), 160)
        n_swaps += 1
    fit = fm.pam(X, 6, method="pam")
    assert (fit.medoids.tolist(), fit.n_swaps) == (sorted(medoids), n_swaps)


@pytest.mark.parametrize("method", ["pam", "fasterpam"])
def test_distances_on_demand_give_the_same_fit(method, monkeypatch):
    X = blobs(1600, 30, 5)[0]
    expected = fm.pam(X, 5, method=method, rng=0)
    monkeypatch.setattr("fastmix._runtime.machine._ALWAYS_FITS", 0)
    monkeypatch.setattr("fastmix._runtime.machine.available_memory", lambda: 5e6)
    np.testing.assert_array_equal(fm.pam(X, 5, method=method, rng=0).medoids, expected.medoids)


@pytest.mark.parametrize("medoids", [[7], [3, 50, 20]])
def test_swap_cost(medoids, rng):
    X, weights = blobs(90, 2, 3)[0], rng.random(90)
    D = cdist(X, X)
    changes = swap_costs(D, medoids, weights) - D[medoids].min(axis=0) @ weights
    for slot, add in [(0, 0), (-1, 89), (0, medoids[-1])]:
        assert fm.swap_cost(X, medoids, medoids[slot], add, sample_weight=weights) == pytest.approx(
            changes[slot, add], abs=1e-10
        )
    for arguments in [(medoids, 1, 2), (medoids, medoids[0], 90), ([1, 1], 1, 2), ([-1], -1, 2)]:
        with pytest.raises(ValueError, match=r"medoids|rows of X"):
            fm.swap_cost(X, *arguments)


def test_the_published_r_results(dtype):
    ruspini, xclara = (read_data(name).astype(dtype) for name in ("ruspini.csv", "xclara.csv"))
    assert fm.pam(ruspini, 4, method="pam", max_iter=0).cost / 75 == pytest.approx(17.22898, abs=1e-5)
    for method in ("pam", "fasterpam"):
        fit = fm.pam(ruspini, 4, method=method, rng=0)
        assert (fit.medoids + 1).tolist() == [10, 32, 52, 70] and fit.cost / 75 == pytest.approx(
            11.48637, abs=1e-5
        )
        assert (fm.pam(xclara, 3, method=method, rng=0).medoids + 1).tolist() == [78, 1411, 2535]
    assert max(fm.clara(xclara, 3, rng=seed).cost for seed in range(5)) / 3000 <= 13.225


@pytest.mark.parametrize("number", PMED)
def test_restarts_come_within_half_a_percent_of_the_proven_optimum(number):
    D, p, optimum = pmed(number)
    assert optimum <= fm.pam(D, p, metric="precomputed", n_init=100, rng=0).cost <= 1.005 * optimum


def test_clara_on_rows_sorted_by_cluster(dtype):
    X, labels = blobs(60_000, 3, 5, dtype, spread=60)
    X, labels, steps = X[labels.argsort()], np.sort(labels), []
    fit = fm.clara(X, 5, sample_size=60, n_samples=8, rng=0, progress=steps.append)
    assert same_partition(fit.labels, labels) and fit.labels[fit.medoids].tolist() == [0, 1, 2, 3, 4]
    costs = [step.objective for step in steps]
    assert costs == sorted(costs, reverse=True) and costs[-1] == fit.cost == pytest.approx(
        cdist(X, X[fit.medoids]).min(axis=1).sum()
    )


def test_clara_on_a_matrix_and_with_the_least_sample():
    # Small samples are full of ties. On a grid the squares are exact, so SciPy rounds as we do on any CPU.
    X = np.round(blobs(300, 2, 4)[0] * 1024) / 1024
    D, expected = cdist(X, X), fm.clara(X, 20, sample_size=20, rng=0)
    assert_sound(expected, D, np.ones(300))
    for given in (D, squareform(D)):
        fit = fm.clara(given, 20, metric="precomputed", sample_size=20, rng=0)
        np.testing.assert_array_equal(fit.medoids, expected.medoids)
        np.testing.assert_array_equal(fm.predict(fit, D[:9]), expected.labels[:9])


@pytest.mark.parametrize("seed", range(3))
def test_refined_clara_has_central_medoids_on_handwritten_digits(seed, dtype):
    X = read_data("pendigits_train.csv.gz")[:, :-1].astype(dtype)
    classic, refined = (fm.clara(X, 30, sample_size=200, refine=refine, rng=seed) for refine in (False, True))
    clusters = [X[refined.labels == c] for c in range(30)]
    assert refined.cost < 1.002 * sum(cdist(rows, rows).sum(axis=1).min() for rows in clusters)
    assert refined.cost < 0.97 * classic.cost
    assert refined.cost == pytest.approx(cdist(X, X[refined.medoids]).min(axis=1).sum(), rel=1e-5)


def test_refined_clara_finds_the_weighted_medoid_of_a_large_cluster(rng):
    X = rng.normal(size=(9000, 6))
    weights = np.where(X[:, 0] > 0, 5.0, 1.0) * (np.abs(X).max(axis=1) > 0.4)
    sums = np.concatenate([cdist(part, X) @ weights for part in np.split(X, 9)])
    fit = fm.clara(X, 1, sample_size=5, sample_weight=weights, rng=0)
    assert weights[fit.medoids] > 0 and fit.cost < 1.005 * sums[weights > 0].min()
