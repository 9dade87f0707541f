import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_iris

import fastmix as fm

from ...support import assert_same, blobs, read_data
from .reference import gaussian_logs, gaussian_update, with_gaps

NOISY = fm.NoisyModel([0.5, 0.3], [[0, 0], [6, 1]], [np.eye(2), [[2, 1], [1, 1]]], 0.2, [[-9, -5], [11, 5]])
PLAIN = fm.GaussianModel([0.625, 0.375], NOISY.means, NOISY.covariances)


def log_joints(model, X):
    """With any noise last."""
    logs = np.log(model.weights) + gaussian_logs(model.means, model.covariances, X.astype(float))
    if not isinstance(model, fm.NoisyModel):
        return logs
    return np.c_[logs, np.log(model.noise_weight) - ~np.isnan(X) @ np.log([20, 10])]


@pytest.mark.parametrize(("start", "known_share"), [(NOISY, 0), (NOISY, 0.3), (PLAIN, 0.3), (PLAIN, 1)])
@pytest.mark.parametrize(("n", "gaps"), [(131, 0.2), (50_000, 0)])
def test_an_update_follows_the_definition(start, known_share, n, gaps, dtype, rng):
    drawn, weights = fm.sample(start, n, rng=0), rng.integers(4, size=n)
    X, known = (
        with_gaps(drawn.points.astype(dtype), gaps, rng),
        np.where(rng.random(n) < known_share, drawn.labels, -1),
    )
    fit = fm.gmm(
        X, 2, init=start, known=known, missing="marginalize", max_iter=1, tol=0, sample_weight=weights
    )

    def allowed(model):
        logs = log_joints(model, X)
        return np.where((known[:, None] < 0) | (known[:, None] == np.arange(logs.shape[1])), logs, -np.inf)

    masses, tolerance = (
        softmax(allowed(start), axis=1) * weights[:, None],
        1e-4 if dtype == np.float32 else 1e-9,
    )
    means, covariances = gaussian_update(start.means, start.covariances, X.astype(float), masses[:, :2])
    assert_allclose(fit.model.weights, masses[:, :2].sum(axis=0) / weights.sum(), atol=tolerance)
    assert_allclose(fit.model.means, means, atol=tolerance)
    assert_allclose(fit.model.covariances, covariances, atol=tolerance)
    logs = allowed(fit.model)
    assert fit.log_likelihood == pytest.approx(weights @ logsumexp(logs, axis=1), rel=tolerance)
    assert (fit.labels == np.array([0, 1, -1])[logs.argmax(axis=1)]).mean() > 0.9999
    certainty = (weights * ~np.isnan(X).all(axis=1)) @ np.log(softmax(logs, axis=1).max(axis=1))
    assert fit.icl - fit.bic == pytest.approx(-2 * certainty, rel=tolerance, abs=1e-9)


def test_faithful_with_noise_is_mclusts_fit():
    fit = fm.gmm(read_data("faithful_noise.csv"), 2, noise=350, rng=0)
    assert fit.log_likelihood == pytest.approx(-1845.554, abs=0.005) and fit.model.n_parameters == 13
    assert_allclose([*sorted(fit.model.weights), fit.model.noise_weight], [0.2388, 0.4637, 0.2974], atol=5e-4)
    assert fit.model.noise_volume == pytest.approx(350)


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "tied"}, {"covariance": "VEI", "prior": "auto", "refine": True}]
)
@pytest.mark.parametrize("n", [600, 6000])
def test_clusters_are_found_among_as_much_noise(n, options, rng):
    X, labels = blobs(n, 2, 5, spread=20)
    X, labels = (
        np.r_[X, rng.uniform(X.min(axis=0) - 20, X.max(axis=0) + 20, X.shape)],
        np.r_[labels, [-1] * n],
    )
    fit, informed = (fm.gmm(X, 5, noise=True, init=init, rng=0, **options) for init in ("auto", labels))
    assert fit.log_likelihood > informed.log_likelihood - 2 and fm.adjusted_rand(fit.labels, labels) > 0.85


def test_strays_point_to_noise_which_takes_them():
    X = np.c_[fm.sample(PLAIN, 300, rng=0).points, np.full(300, 7)]
    X[[5, 6], :2] = 9999
    with pytest.warns(fm.ConvergenceWarning, match="noise=True"):
        assert "noise=True" in str(fm.gmm(X, 3, rng=0))
    fit = fm.gmm(X, 2, noise=True, rng=0)
    assert np.flatnonzero(fit.labels < 0).tolist() == [5, 6] and not fit.repaired
    found = fm.select_gmm(X, [1, 2, 3], covariances="full", noise=True, rng=0)
    assert found.k == 2 and (found.labels < 0).sum() == 2


def test_the_volume_is_that_of_the_tighter_box(rng):
    X = rng.random((4000, 2)) @ [[1, 1], [-0.1, 0.1]]
    assert fm.gmm(X, 1, noise=True, max_iter=0).model.noise_volume == pytest.approx(0.2, rel=0.1)
    assert fm.gmm(X, 1, noise=True, covariance="diag", max_iter=0).model.noise_volume == pytest.approx(
        np.ptp(X, axis=0).prod()
    )


def test_a_noisy_model_answers_like_any_other():
    drawn = fm.sample(NOISY, 20_000, rng=0)
    X, noise = drawn.points, drawn.points[drawn.labels < 0]
    assert len(noise) == pytest.approx(4000, rel=0.05) and noise.var(axis=0) == pytest.approx(
        [400 / 12, 100 / 12], rel=0.05
    )
    resp = softmax(log_joints(NOISY, X), axis=1)
    assert_allclose(fm.responsibilities(NOISY, X), resp[:, :2], atol=1e-12)
    assert (fm.predict(NOISY, X, noise="nearest") == resp[:, :2].argmax(axis=1)).all()
    assert fm.impute(NOISY, [[-90, np.nan], [np.nan, np.nan]]) == pytest.approx(
        np.array([[-90, 0], [2, 0.3]])
    )
    stepped = fm.m_step(fm.e_step(NOISY, X[:99]) + fm.e_step(NOISY, X[99:]))
    assert_same(stepped, fm.gmm(X, 2, init=NOISY, max_iter=1, tol=0).model, rtol=1e-9)
    assert fm.online_em_step(NOISY, X).model.noise_weight == pytest.approx(0.2, abs=0.01)
    assert fm.gmm(X, 2, init=NOISY, fixed="weights").model.noise_weight == 0.2


@pytest.mark.parametrize("init", ["auto", "kmeans"])
def test_a_few_labels_name_the_species_of_iris(init):
    X, species = load_iris(return_X_y=True)
    for order in ([0, 1, 2], [2, 0, 1], [1, 2, 0]):
        labels = np.array(order)[species]
        known = np.where(np.arange(150) % 50 < 5, labels, np.nan)
        fit = fm.gmm(X, 3, known=known, init=init, rng=0)
        assert fit.log_likelihood > -188.4827 and (fit.labels == labels).mean() > 0.95
        assert (fit.labels == known).sum() == 15


def test_a_component_may_have_no_known_row():
    X, labels = blobs(900, 3, 3, spread=30)
    known = np.where((labels == 0) & (np.arange(900) < 30), 2, -1)
    assert ((fm.gmm(X, 3, known=known, rng=0).labels == 2) == (labels == 0)).mean() > 0.99
    assert fm.select_gmm(X, [3, 4], covariances="tied", known=known, rng=0).k == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0}, "noise, if not True or False, must be finite and above 0"),
        ({"noise": 1e-200}, "larger volume"),
        ({"known": [0, 1]}, r"known must have shape \(40,\)"),
        ({"known": [2] * 40}, "below k=2, but is 2 in row 0"),
        ({"known": ["a"] * 40}, "factorize"),
        ({"known": [0] * 40, "refine": True}, "cannot be combined with known"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fm.gmm(blobs(40, 2, 2)[0], 2, rng=0, **options)
