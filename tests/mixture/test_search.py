"""The default start, `refine`, and the default rule for stopping."""

import numpy as np
import pytest
from scipy.special import entr, softmax
from sklearn.datasets import load_iris, load_wine

import fastmix as fm
from fastmix._mixture.gaussian.em import GaussianEM, spec_for
from fastmix._mixture.gaussian.search.guide import GaussianGuide
from fastmix._mixture.gaussian.structures import STRUCTURES
from fastmix._mixture.rows import Rows
from fastmix._mixture.search.allowance import Allowance
from fastmix._mixture.search.kernels.overlaps import find_choices, find_fitness
from fastmix._mixture.search.moves import Neighborhood
from fastmix._mixture.search.trials import TrialSample
from fastmix._mixture.search.views import TURNED
from fastmix._mixture.source import Drawn, LocalSource
from fastmix._runtime.progress import Reporter
from fastmix.estimators import GaussianMixture

from ..support import assert_same, blobs, nba, read_data, same_partition
from .kinds import KINDS, clusters, spaced
from .reference import COVARIANCES, assert_parameters, em_update, parameters, start_for


def one_wide_column():
    X, labels = np.random.default_rng(0).normal(size=(400, 20)), np.arange(400) % 2
    X[:, 0] += 10 * labels
    return X, labels


def tilted_pair():
    X, labels = np.random.default_rng(0).normal(size=(400, 2)) * [10, 0.3], np.arange(400) % 2
    X[:, 1] += 3 * labels
    return X @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2), labels


def shortfall(X, labels, **options):
    """How far the mean log-likelihood is below that of EM from the true labels."""
    k, shared = labels.max() + 1, {key: options[key] for key in options.keys() & {"covariance", "missing"}}
    truth = fm.gmm(X, k, init=labels, tol=1e-7, accelerate=True, **shared)
    return (truth.log_likelihood - fm.gmm(X, k, **options).log_likelihood) / len(X)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("init", ["auto", "kmeans"])
def test_one_column_that_separates_is_found(covariance, init, dtype):
    X, labels = one_wide_column()
    for seed in range(8):
        fit = fm.gmm(X.astype(dtype), 2, covariance=covariance, init=init, rng=seed)
        assert same_partition(fit.labels, labels)


@pytest.mark.parametrize("covariance", COVARIANCES[:3])
def test_it_is_found_in_any_units(covariance):
    X, labels = one_wide_column()
    for seed in range(8):
        units = 10 ** np.random.default_rng(seed).uniform(-6, 6, 20)
        assert same_partition(fm.gmm(X * units, 2, covariance=covariance, rng=seed).labels, labels)


@pytest.mark.parametrize("data", [one_wide_column, tilted_pair])
def test_the_estimator_finds_them_too(data):
    X, labels = data()
    for seed in range(5):
        assert same_partition(GaussianMixture(2, random_state=seed).fit_predict(X), labels)


@pytest.mark.parametrize("covariance", ["full", "tied"])
def test_tilted_clusters_are_found(covariance, dtype):
    X, labels = tilted_pair()
    for seed in range(8):
        assert same_partition(fm.gmm(X.astype(dtype), 2, covariance=covariance, rng=seed).labels, labels)


def test_wine_keeps_its_cultivars():
    X, labels = load_wine(return_X_y=True)
    assert np.median([fm.adjusted_rand(fm.gmm(X, 3, rng=seed).labels, labels) for seed in range(9)]) > 0.88


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_a_small_cluster_beside_a_large_one(covariance, rng):
    X, labels = clusters(rng, [2000, 300, 25], [[9, 0], [0, 9], [0, 0]])
    for seed in range(5):
        assert fm.adjusted_rand(fm.gmm(X, 3, covariance=covariance, rng=seed).labels, labels) > 0.99


@pytest.mark.parametrize("covariance", ["full", "diag"])
@pytest.mark.slow
def test_clusters_too_rare_for_the_sample(covariance, dtype, rng):
    X, _ = clusters(rng, [60_000, 20_000, 20, 20], [[0, 0, 0], [7, 0, 0], [0, 9, 0], [7, 0, 9]])
    for seed in range(3):
        found = fm.gmm(X.astype(dtype), 4, covariance=covariance, rng=seed).labels
        assert sorted(np.bincount(found))[:2] == [20, 20]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_mixture_is_recovered(kind):
    problems = [KINDS[kind](np.random.default_rng(seed)) for seed in range(100, 103)]
    assert sum(shortfall(*problem, rng=0) < 2e-3 for problem in problems) >= 2


def test_the_search_copes_with_missing_cells_and_weights(rng):
    X, labels = KINDS["tilted"](rng)
    gappy = np.where(rng.random(X.shape) < 0.08, np.nan, X)
    assert shortfall(gappy, labels, missing="marginalize", rng=0) < 2e-3
    # Rows of no importance, though they are most of them.
    X, weights = np.r_[X, 30 * rng.normal(size=(9000, 3))], np.r_[np.ones(len(X)), np.full(9000, 1e-12)]
    found = fm.gmm(X, 3, sample_weight=weights, rng=0).labels
    assert fm.adjusted_rand(found[: len(labels)], labels) > 0.98


def gain_of_a_split(X):
    source = LocalSource(Rows(X, missing="marginalize"))
    guide = GaussianGuide(GaussianEM(source, 1, spec_for(source, STRUCTURES["full"])))
    drawn, allowance = Drawn(X, np.ones(len(X))), Allowance(Reporter("EM", None))
    sample = TrialSample(guide, drawn, 1, np.random.default_rng(0), allowance)
    model = fm.gmm(X, 1, missing="marginalize").model
    trial = sample.trial(fm.e_step(model, X, missing="marginalize"))
    return Neighborhood(sample, trial).halves((0,), TURNED).gain


def test_the_gain_of_a_split_among_gaps_does_not_depend_on_units(rng):
    X = rng.normal(size=(600, 3)) + 6 * (rng.random((600, 1)) < 0.5)
    X[::4, 1] = np.nan
    assert gain_of_a_split(1024 * X) == pytest.approx(gain_of_a_split(X), rel=1e-3)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_refine_escapes_a_local_optimum(covariance, dtype):
    X, labels = clusters(np.random.default_rng(0), [200] * 5, np.outer(np.arange(5), [9, 0]))
    stuck = start_for(np.array([[0, -1], [0, 1], [13, 0], [27, 0], [36, 0]]), 5, covariance)
    plain, refined = (
        fm.gmm(X.astype(dtype), 5, init=stuck, tol=1e-4, refine=r, rng=0) for r in (False, True)
    )
    assert not same_partition(plain.labels, labels) and same_partition(refined.labels, labels)


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
@pytest.mark.slow
def test_refine_is_never_worse():
    for seed in range(6):
        X = blobs(300 + 3000 * seed, 1 + seed % 3, 4, seed=seed, spread=3)[0].round(1)
        plain, refined = (fm.gmm(X, 2 + seed, refine=refine, rng=seed) for refine in (False, True))
        assert (not refined.repaired, refined.log_likelihood) >= (not plain.repaired, plain.log_likelihood)


def test_refine_is_refused_with_fixed_parts():
    with pytest.raises(ValueError, match=r"refine.*fixed"):
        fm.gmm(load_iris().data, 3, refine=True, fixed="weights")


def test_the_search_gives_the_same_bits_on_any_threads():
    X, fits = blobs(30_000, 12, 9)[0], []
    for threads in (1, 3):
        with fm.config(threads=threads):
            fits.append(fm.gmm(X, 9, refine=True, rng=0))
    assert_same(*fits)


def test_a3_has_all_its_fifty_clusters(dtype):
    table = read_data("sipu/a3.csv")
    assert shortfall(table[:, :2].astype(dtype), table[:, 2].astype(int) - 1, rng=0) < 2e-3


def test_a_plateau_is_not_convergence():
    X = nba("pts", "ast", "trb")
    for seed in range(10):
        assert fm.gmm(X, 3, rng=seed).bic < 17682


def on_a_saddle():
    """Two clusters, and a start whose means lie close together between them."""
    X = clusters(np.random.default_rng(0), [500, 500], [[-1.5], [1.5]])[0]
    return X, fm.GaussianModel([0.5, 0.5], X.mean() + np.array([-0.3, 0.3]), [X.var() - 0.09] * 2)


@pytest.mark.parametrize("copies", [1, 150], ids=["in the kernel", "in Python"])
def test_the_default_rule_crosses_a_saddle_and_a_given_tol_keeps_its_meaning(copies):
    X, start = on_a_saddle()
    X = np.tile(X, (copies, 1))
    hasty, default = fm.gmm(X, 2, init=start, tol=1e-5), fm.gmm(X, 2, init=start)
    gains = np.diff(hasty.history) / len(X)
    assert gains[-1] < 1e-5 <= gains[:-1].min(initial=1) and np.ptp(hasty.model.means) < 0.7
    assert default.converged and np.ptp(default.model.means) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("n", [1500, 40_000], ids=["in the kernel", "in Python"])
def test_the_default_rule_stops_near_the_limit_and_no_later_than_it_must(n, dtype):
    X, labels = blobs(n, 2, 3, dtype, seed=3, spread=2.5)
    default = fm.gmm(X, 3, init=labels)
    limit = fm.gmm(X.astype(float), 3, init=default, tol=1e-11, accelerate=True, max_iter=9000)
    assert 1e-9 < (limit.log_likelihood - default.log_likelihood) / n < 5e-5


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("n", "d", "k"), [(150, 1, 2), (333, 4, 3), (700, 19, 2), (60_000, 3, 4)])
def test_iterations_in_the_kernel_and_out_of_it_equal_the_definition(covariance, n, d, k, rng):
    X, weights = blobs(n, d, k, spread=3)[0], rng.integers(1, 4, n)
    expected = start = start_for(X, k, covariance)
    for _ in range(4):
        expected = fm.GaussianModel(*em_update(expected, X.repeat(weights, axis=0)), covariance)
    options, steps = {"init": start, "sample_weight": weights, "max_iter": 4, "tol": 0}, []
    fit = fm.gmm(X, k, **options)
    assert_parameters(fit.model, parameters(expected), 1e-9)
    assert_same(fm.gmm(X, k, progress=steps.append, **options), fit)
    assert [step.objective for step in steps] == fit.history[1:].tolist() and fit.n_passes == 5


def test_tight_clusters_inside_a_wide_one_take_moves():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, labels = clusters(rng, [1500, 80, 80, 80], [[0, 0], [4, 1], [-3, 3], [0, -5]], [6, 0.2, 0.2, 0.2])
        assert shortfall(X, labels, rng=seed) < 2e-3 < shortfall(X, labels, init="kmeans", rng=seed)


def test_a_pair_that_a_small_sample_cannot_tell_apart():
    for seed in (1, 5):
        rng = np.random.default_rng(seed)
        means = spaced(rng, 5, 6, 9)
        means = np.r_[means, means[:1] + np.array([2.6, 0, 0, 0, 0, 0])]
        X, labels = clusters(rng, [30_000] * 5 + [12_000], means, [1, 1, 1, 1, 2, 1])
        assert fm.gmm(X, 6, init=labels).log_likelihood - fm.gmm(X, 6, rng=seed).log_likelihood < 2e-3 * len(
            X
        )


def test_refine_frees_the_rows_that_hold_wine_back():
    X, labels = load_wine(return_X_y=True)
    assert sum(shortfall(X, labels, refine=True, rng=seed) < 2e-3 for seed in range(12)) >= 8


def test_a_large_slow_fit_is_accelerated_unless_tol_is_given():
    X, _ = blobs(60_000, 2, 4, seed=3, spread=2.5)
    default, plain = (fm.gmm(X, 4, init="range", accelerate=choice) for choice in (None, False))
    assert default.n_passes < 0.7 * plain.n_passes
    assert default.n_passes > 1.2 * default.n_iter  # From its first steps on, though they fit in the kernel.
    given = fm.gmm(X, 4, init="range", tol=1e-5)
    assert given.n_passes == given.n_iter + 1


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_refine_copes_with_a_few_heavy_rows():
    X = np.array([[0.0, 1, 2], [3, 1, 0], [5, 5, 4]])
    for seed in range(8):
        fit = fm.gmm(X, 3, sample_weight=[40, 30, 20], refine=True, rng=seed)
        assert sorted(fit.labels) == [0, 1, 2]


def weakly_clustered(n, d, rng):
    """As embeddings are: many faint groups, in more columns than a small sample can pin down."""
    return rng.normal(size=(n, d)) + 0.25 * rng.normal(size=(60, d))[rng.integers(60, size=n)]


@pytest.mark.slow
@pytest.mark.parametrize(("n", "d", "k", "covariance"), [(12_000, 128, 12, "diag"), (16_000, 24, 5, "full")])
def test_the_default_is_never_clearly_below_the_plain_start(n, d, k, covariance, dtype, rng):
    X = weakly_clustered(n, d, rng).astype(dtype)
    plain = [fm.gmm(X, k, covariance=covariance, init=fm.kmeans(X, k, rng=seed)) for seed in range(3)]
    found = [fm.gmm(X, k, covariance=covariance, rng=seed) for seed in range(3)]
    assert not any(fit.repaired for fit in found)
    # These optima lie so close together that the path from one start decides among them, by up to 0.005.
    assert (
        np.mean([a.log_likelihood - b.log_likelihood for a, b in zip(found, plain, strict=True)]) > -3e-3 * n
    )


@pytest.mark.parametrize("fit", [fm.gmm, fm.student_mixture, fm.poisson_mixture, fm.bayesian_gmm])
def test_a_kmeans_result_is_a_start(fit, rng):
    X = rng.poisson(np.repeat([[3, 30], [30, 3], [40, 40]], 100, axis=0))
    clustered = fm.kmeans(X, 3, rng=0)
    assert_same(fit(X, 3, init=clustered), fit(X, 3, init=clustered.labels))
    with pytest.raises(ValueError, match="init has 3 centres, but k=2"):
        fit(X, 2, init=clustered)


def test_a_long_search_reports_and_can_be_stopped(rng):
    X, steps = weakly_clustered(8000, 128, rng), []

    def stop_in_the_search(step):
        steps.append(step)
        return len(steps) == 3

    fit = fm.gmm(X, 12, covariance="diag", rng=0, progress=stop_in_the_search)
    assert [(step.algorithm, step.iteration) for step in steps] == [("EM search", 0)] * 3
    assert fit.n_iter == 0
    assert fit.log_likelihood == pytest.approx(fm.log_density(fit, X).sum())


@pytest.mark.parametrize(
    ("fit", "truth"),
    [
        (fm.poisson_mixture, fm.PoissonModel([0.5, 0.25, 0.25], [[2, 2], [40, 9], [40, 40]])),
        (
            fm.bernoulli_mixture,
            fm.BernoulliModel([0.5, 0.25, 0.25], 0.03 + 0.94 * np.eye(3).repeat(8, axis=1)),
        ),
        (fm.categorical_mixture, fm.CategoricalModel([0.5, 0.25, 0.25], [0.01 + 0.97 * np.eye(3)] * 9)),
        (fm.student_mixture, fm.StudentModel([0.5, 0.25, 0.25], [0, 100, 130], [1, 1, 1], [9, 9, 9])),
    ],
)
def test_refine_frees_every_family_from_a_bad_start(fit, truth):
    drawn = fm.sample(truth, 800, rng=0)
    # Two components share the first cluster, and one has both the others.
    stuck = np.where(drawn.labels == 0, np.arange(800) % 2, 2)
    best = fit(drawn.points, 3, init=drawn.labels).log_likelihood
    options = {"init": stuck, "tol": 1e-3, "rng": 0}
    assert fit(drawn.points, 3, **options).log_likelihood < best - 100
    assert fit(drawn.points, 3, refine=True, **options).log_likelihood > best - 2


@pytest.mark.parametrize(("n", "k"), [(3, 2), (257, 5), (1300, 19)])
def test_overlaps_equal_their_definitions(n, k, rng):
    log_joint, width = 9 * rng.normal(size=(n, k)), -(-n // 64) * 64
    log_joint[::2, 1] = -np.inf
    weights, resp, fitness = np.r_[rng.random(n), np.zeros(width - n)], np.zeros((k, width)), np.zeros((k, k))
    find_fitness(log_joint, weights, resp, fitness)
    shares, (first, second) = softmax(log_joint, axis=1), np.triu_indices(k, 1)
    np.testing.assert_allclose(resp[:, :n].T, shares, atol=1e-14)
    np.testing.assert_allclose(fitness[:, 0], weights[:n] @ (shares * log_joint[:, :1]), atol=1e-9)
    find_choices(resp, weights, first, second, found := np.empty(len(first)))
    a, b = shares[:, first], shares[:, second]
    np.testing.assert_allclose(found, weights[:n] @ (entr(a) + entr(b) - entr(a + b)), atol=1e-11)
