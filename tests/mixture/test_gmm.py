import warnings

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

import fastmix as fm

from ..support import assert_same, blobs, read_data, same_partition
from .reference import COVARIANCES, assert_parameters, em_update, log_joint, parameters, posterior, start_for

each_covariance = pytest.mark.parametrize("covariance", COVARIANCES)


def test_old_faithful_gives_the_published_fit(dtype):
    X = read_data("faithful.csv").astype(dtype)
    assert fm.gmm(X, 2, rng=0).log_likelihood == pytest.approx(-1130.264, abs=1e-3)
    fit = fm.gmm(X, 2, rng=0, tol=0, max_iter=40)
    order = fit.model.weights.argsort()
    np.testing.assert_allclose(fit.model.weights[order], [0.355873, 0.644127], rtol=1e-5)
    np.testing.assert_allclose(
        fit.model.means[order], [[2.036388, 54.478517], [4.289662, 79.968115]], rtol=1e-6
    )
    published = [
        [0.06916769, 0.4351678, 0.4351678, 33.6972835],
        [0.1699684, 0.9406089, 0.9406089, 36.0462071],
    ]
    np.testing.assert_allclose(fit.model.covariances[order].reshape(2, 4), published, rtol=2e-5)
    assert np.bincount(fit.labels)[order].tolist() == [97, 175]


@each_covariance
@pytest.mark.parametrize(
    "data", [lambda: read_data("faithful.csv"), lambda: blobs(3000, 11, 3)[0]], ids=["faithful", "blobs"]
)
def test_equals_scikit_learn_from_the_same_start(covariance, data):
    X = data()
    start = start_for(X, 3, covariance)
    given = {"weights_init": start.weights, "means_init": start.means, "precisions_init": start.covariances}
    with warnings.catch_warnings(action="ignore"):
        peer = GaussianMixture(
            3, covariance_type=covariance, reg_covar=1e-4, max_iter=15, tol=0, **given
        ).fit(X)
    fit = fm.gmm(X, 3, covariance=covariance, init=start, reg_covar=1e-4, max_iter=15, tol=0)
    assert_parameters(fit.model, (peer.weights_, peer.means_, peer.covariances_), 1e-7)
    assert (fit.bic, fit.aic) == pytest.approx((peer.bic(X), peer.aic(X)), rel=1e-10)
    np.testing.assert_array_equal(fit.labels, peer.predict(X))
    assert (fit.n_iter, len(fit.history), fit.converged) == (15, 16, False)


@each_covariance
@pytest.mark.parametrize(
    ("n", "d", "k", "spread"),
    [
        (300, 1, 2, 3),
        (20_001, 3, 5, 6),
        (3001, 7, 9, 20),
        (2500, 17, 4, 3),
        (1500, 70, 3, 30),
        (3000, 19, 11, 2),
    ],
)
def test_a_step_equals_the_definition(covariance, dtype, n, d, k, spread):
    X, labels = blobs(n, d, k, dtype, spread=spread)
    model = fm.gmm(X, k, covariance=covariance, init=labels, max_iter=0).model
    tolerance = 2e-4 if dtype == np.float32 else 1e-10
    resp, density = posterior(model, X)
    np.testing.assert_allclose(fm.responsibilities(model, X), resp, atol=tolerance)
    np.testing.assert_allclose(fm.log_density(model, X), density, rtol=tolerance)
    np.testing.assert_array_equal(fm.predict(model, X), resp.argmax(axis=1))
    assert fm.e_step(model, X).log_likelihood == pytest.approx(density.sum(), rel=tolerance / 100)
    for stats in (fm.e_step(model, X), fm.sufficient_stats(X, resp, covariance=covariance)):
        assert_parameters(fm.m_step(stats, reg_covar=0), em_update(model, X), tolerance)


@pytest.mark.parametrize("apart", [1, 10, 1e4])
def test_tied_densities_keep_their_digits_however_far_apart(apart, dtype, rng):
    mixing, means = (
        np.eye(8) + rng.normal(size=(8, 8)) / 6,
        (rng.normal(size=(4, 8)) * apart + 500).astype(dtype),
    )
    model = fm.GaussianModel(np.full(4, 0.25), means, mixing @ mixing.T, "tied")
    X = fm.sample(model, 700, rng=rng).points.astype(dtype)
    np.testing.assert_allclose(
        fm.log_density(model, X), posterior(model, X)[1], rtol=300 * np.finfo(dtype).eps
    )


@each_covariance
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_likelihood_never_falls(covariance, dtype, accelerate):
    for seed in range(4):
        X, _ = blobs(1500, 2 + 3 * seed, 4, dtype, seed, spread=3)
        fit = fm.gmm(
            X,
            5,
            covariance=covariance,
            init="random",
            reg_covar=0,
            max_iter=40,
            tol=0,
            accelerate=accelerate,
            rng=seed,
        )
        assert np.diff(fit.history).min() >= -10 * np.finfo(dtype).eps * abs(fit.log_likelihood)
        assert (
            fit.history[-1]
            == fit.log_likelihood
            == pytest.approx(fm.log_density(fit, X).sum(), rel=1e-12 if dtype == np.float64 else 1e-7)
        )


@each_covariance
def test_statistics_merge_even_far_from_the_origin(covariance):
    X = blobs(1000, 3, 3)[0] + 1.7e9
    model = start_for(X, 3, covariance)
    pieces = [fm.e_step(model, piece) for piece in np.split(X, [0, 1, 400])]
    assert_same(sum(pieces), fm.e_step(model, X), rtol=1e-6)
    with pytest.raises(ValueError, match="cannot merge"):
        pieces[0] + fm.e_step(start_for(X, 2, covariance), X)


@pytest.mark.parametrize("covariance", COVARIANCES[:3])
def test_the_default_fit_is_as_good_in_any_units(covariance):
    X, scales = blobs(2000, 4, 5)[0], np.array([1e-7, 1, 3e3, 1e9])
    plain, scaled = (fm.gmm(data, 5, covariance=covariance, rng=1) for data in (X, X * scales))
    assert fm.adjusted_rand(plain.labels, scaled.labels) > 0.98
    assert scaled.log_likelihood + 2000 * np.log(scales).sum() == pytest.approx(plain.log_likelihood, abs=0.5)
    # From one start, the steps do not depend on the units at all.
    plain, scaled = (fm.gmm(data, 5, covariance=covariance, init=plain.labels) for data in (X, X * scales))
    np.testing.assert_allclose(
        scaled.model.full_covariances / np.outer(scales, scales), plain.model.full_covariances, atol=1e-9
    )


@each_covariance
def test_variances_survive_offsets_and_distant_clusters(covariance, dtype, rng):
    noise = rng.normal(size=(6000, 2))
    far_start = start_for(np.zeros((1, 2)), 1, covariance)
    offset = (noise + (1e4 if dtype == np.float32 else 1.7e9)).astype(dtype)
    apart = (noise + 1e5 * (np.arange(6000)[:, None] % 2)).astype(dtype)
    for X, k, options in [
        (offset, 1, {}),
        (offset, 1, {"init": far_start, "max_iter": 1, "tol": 0}),
        (apart, 2, {}),
        (apart, 2, {"prior": "auto"}),
    ]:
        model = fm.gmm(X, k, covariance=covariance, rng=0, **options).model
        np.testing.assert_allclose(model.full_covariances.diagonal(axis1=1, axis2=2), 1, atol=0.1)


def test_a_wide_component_does_not_swamp_a_narrow_one(rng):
    X = np.r_[rng.normal(size=3000), 1e5 + 1e4 * rng.normal(size=3000)]
    assert fm.gmm(X, 2, rng=0).model.covariances.min() == pytest.approx(1, abs=0.1)


@each_covariance
@pytest.mark.parametrize("reg_covar", ["auto", 1e-6, 0])
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_degenerate_columns_give_a_finite_fit(covariance, dtype, reg_covar, rng):
    X, labels = blobs(400, 2, 2, spread=30, seed=3)
    twice = np.c_[X, 1e6 * X[:, 0], 1e6 * X[:, 0]]
    constant = np.c_[X, np.full(400, 0.1), np.zeros(400), np.full(400, 7e8)]
    for data in (twice, constant, rng.normal(size=(8, 30))):
        fit = fm.gmm(data.astype(dtype), 2, covariance=covariance, reg_covar=reg_covar, n_init=3, rng=0)
        assert np.isfinite([fit.log_likelihood, fit.bic]).all()
        assert len(data) == 8 or same_partition(fit.labels, labels)
        assert np.isfinite(fm.log_density(fm.GaussianModel(*parameters(fit.model), covariance), data)).all()


@pytest.mark.parametrize("reg_covar", ["auto", 0])
@pytest.mark.parametrize("covariance", ["full", "diag", "spherical"])
def test_a_collapse_is_repaired_and_reported(covariance, reg_covar, dtype, rng):
    X = np.r_[rng.normal(size=(200, 2)), np.full((5, 2), 9.1)].astype(dtype)
    start = start_for(X[[0, -1]], 2, covariance)
    with pytest.warns(fm.ConvergenceWarning, match=r"components \[1\]") as caught:
        fit = fm.gmm(X, 2, init=start, reg_covar=reg_covar)
    assert caught[0].filename == __file__
    assert fit.repaired == (1,) and fit.converged and np.isfinite(fit.history).all()
    assert fm.gmm(X, 2, init=start, reg_covar=reg_covar, prior="auto").model.full_covariances[1, 0, 0] > 0.01


@each_covariance
def test_an_emptied_component_is_put_back_to_work(covariance):
    X, labels = blobs(600, 2, 2, spread=12, seed=3)
    with pytest.warns(fm.ConvergenceWarning, match="emptied"):
        fit = fm.gmm(X, 2, init=start_for(np.array([[0, 0], [1e4, 1e4]]), 2, covariance))
    assert same_partition(fit.labels, labels) and fit.repaired == (1,)


def test_restarts_keep_the_best_sound_fit():
    X, steps = blobs(500, 2, 8, spread=12)[0], []
    fit = fm.gmm(X, 6, init="random", n_init=6, rng=0, progress=steps.append)
    finals = {step.restart: step.objective for step in steps}
    assert len(finals) == 6 and min(finals.values()) < fit.log_likelihood == max(finals.values())
    spiked = np.r_[X, [[40, 40]]]
    with pytest.warns(fm.ConvergenceWarning):
        assert fm.gmm(spiked, 3, init=np.r_[np.arange(500) % 2, 2]).repaired == (2,)
    assert fm.gmm(spiked, 3, init="random", n_init=10, rng=0).repaired == ()


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random", "range", "labels", "names"])
def test_every_start_finds_two_clear_clusters(init, dtype, rng):
    labels = np.arange(400) % 2
    X = (rng.normal(size=(400, 2)) + 12 * labels[:, None]).astype(dtype)
    init = {"labels": labels, "names": np.array(["b", "a"])[labels]}.get(init, init)
    assert same_partition(fm.gmm(X, 2, init=init, n_init=3, rng=0).labels, labels)


def test_the_default_start_finds_every_cluster_among_many_rows():
    X, labels = blobs(20_000, 8, 20, spread=12)
    for seed in range(4):
        assert fm.adjusted_rand(fm.gmm(X, 20, covariance="diag", rng=seed).labels, labels) > 0.99


def test_the_range_start():
    model = fm.gmm([[0, 10], [4, 30], [1, 11]], 3, init="range", covariance="diag", max_iter=0).model
    assert (
        model.means.tolist() == [[0, 10], [2, 20], [4, 30]] and model.covariances.tolist() == [[4, 100]] * 3
    )


def test_a_known_mixture_is_recovered_from_the_unit_square():
    truth = fm.GaussianModel([0.6, 0.4], [[0, 4], [-2, 0]], [np.diag([3, 0.5]), np.diag([1, 2])])
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = fm.sample(truth, 1000, rng=rng).points
        model = fm.gmm(X, 2, init=start_for(rng.random((2, 2)), 2, "full")).model
        order = np.argsort(-model.weights)
        for found, wanted, tolerance in zip(
            parameters(model), parameters(truth), (0.05, 0.25, 0.5), strict=True
        ):
            np.testing.assert_allclose(found[order], wanted, atol=tolerance)


@each_covariance
def test_samples_have_the_models_moments(covariance):
    model = fm.gmm(blobs(500, 3, 2)[0] @ np.triu(np.ones((3, 3))), 2, covariance=covariance, rng=0).model
    drawn = fm.sample(model, 200_000, rng=0)
    np.testing.assert_allclose(np.bincount(drawn.labels) / 200_000, model.weights, atol=0.005)
    for c in range(2):
        np.testing.assert_allclose(drawn.points[drawn.labels == c].mean(axis=0), model.means[c], atol=0.03)
        np.testing.assert_allclose(
            np.cov(drawn.points[drawn.labels == c].T), model.full_covariances[c], atol=0.06
        )


def test_the_lower_bound_touches_the_likelihood(dtype, rng):
    X = blobs(300, 3, 3, dtype, spread=2)[0]
    model, weights = start_for(X, 3, "full"), rng.random(300)
    own, other = fm.responsibilities(model, X), rng.dirichlet(np.ones(3), 300)
    log_likelihood = weights @ posterior(model, X)[1]
    assert fm.lower_bound(model, X, own, sample_weight=weights) == pytest.approx(log_likelihood, rel=1e-6)
    assert fm.lower_bound(model, X, other, sample_weight=weights) < log_likelihood - 1
    assert fm.q_function(model, X, other) == pytest.approx((other * log_joint(model, X)).sum(), rel=1e-6)
    assert fm.q_function(fm.m_step(fm.e_step(model, X)), X, own) > fm.q_function(model, X, own)


def test_selection_finds_the_true_shape():
    X = blobs(1500, 3, 3, spread=15)[0]
    found = fm.select_gmm(X, range(1, 6), rng=0)
    assert (len(found.best.model.weights), found.best.model.covariance) == (3, "spherical")
    assert len(found.table) == 20 and found.table["bic"].min() == found.best.bic
    by_aic = fm.select_gmm(X, [2, 3], covariances="diag", criterion="aic", rng=0)
    assert by_aic.table["aic"].min() == by_aic.best.aic


def test_old_faithful_selects_three_tied_components():
    best = fm.select_gmm(
        read_data("faithful.csv"), range(1, 5), covariances=["full", "tied"], n_init=5, tol=1e-7, rng=0
    ).best
    assert best.model.covariance == "tied" and best.bic == pytest.approx(2314.316, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0.5, 0.6], [0, 1], [1, 1]), "sum to 1"),
        (([1.5, -0.5], [0, 1], [1, 1]), "negative"),
        (([0.5, 0.5], [[0, 0]], [1, 1]), "means must have shape"),
        (([1], [[0, 0]], [1, 1]), r"shape \(1, 2, 2\)"),
        (([1], [[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (([1], [[0, 0]], [[[1, 0.5], [0, 1]]]), "symmetric"),
        (([1], [[0, 0]], [[1, 0]], "diag"), "positive definite"),
        (([1], [[0, np.nan]], [1], "spherical"), "NaN"),
        (([1], [0], [1], "round"), "covariance must be one of"),
    ],
)
def test_bad_models_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fm.GaussianModel(*arguments)


def test_a_density_that_overflows_is_refused():
    with pytest.raises(ValueError, match="float64"):
        fm.predict(fm.GaussianModel([1], [0], [1e-20]), np.float32([1e14]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"init": fm.GaussianModel([1], [[0, 0]], [np.eye(2)])}, "k=2"),
        ({"init": start_for(np.eye(2), 2, "diag"), "covariance": "full"}, "'diag' covariances"),
        ({"init": [0, 1]}, "one label a row"),
        ({"init": np.arange(20)}, "20 distinct labels"),
        ({"init": "best"}, "init"),
        ({"fixed": ["probs"]}, "fixed"),
        ({"reg_covar": -1}, "reg_covar"),
        ({"prior": fm.BernoulliPrior()}, "GaussianPrior"),
        ({"prior": fm.GaussianPrior(scale=[1, 2, 3])}, "2 features"),
        ({"prior": fm.GaussianPrior(scale=-1)}, "positive definite"),
        ({"missing": "drop"}, "missing"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        fm.gmm(blobs(20, 2, 2)[0], 2, **options)
