"""A few rows take a shorter way, which must give the same bits and the same refusals as many do."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._runtime.inputs import FEW_ROWS

from ..support import assert_same, blobs

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")

COUNTS = (1, 7, 8, 33, FEW_ROWS)
# Between them, they have every form of a Gaussian density.
MIXTURES = {
    "full": lambda X: fm.gmm(X, 3, max_iter=2, rng=0),
    "whitened-once": lambda X: fm.gmm(X, 3, covariance="tied", max_iter=2, rng=0),
    "diagonal": lambda X: fm.gmm(X, 2, covariance="diag", max_iter=2, rng=0),
    "linear": lambda X: fm.gmm(X, 7, covariance="spherical", max_iter=2, rng=0),
    "thin": lambda X: fm.GaussianModel(
        [0.5, 0.5], X[:2], [np.ones((X.shape[1],) * 2) + 1e-7 * np.eye(X.shape[1])] * 2
    ),
    "bayesian": lambda X: fm.bayesian_gmm(X, 4, init="random", max_iter=2, rng=0),
}


@pytest.mark.parametrize("d", [2, 19])
@pytest.mark.parametrize("name", MIXTURES)
def test_mixtures(name, d):
    X, _ = blobs(300, d, 3, spread=2)
    fit = MIXTURES[name](X)
    for rows in (X, X.astype("f4")):
        for ask in (fm.predict, fm.responsibilities, fm.log_density):
            whole = ask(fit, rows)
            for n in COUNTS:
                assert_same(ask(fit, rows[:n]), whole[:n])


@pytest.mark.parametrize("d", [2, 70])
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_centers(metric, d, dtype):
    X = blobs(300, d, 3, dtype)[0].round() + dtype(0.5)
    fit = fm.KMeansResult(X[-20:], np.arange(20), np.ones(20), 0.0, 0, True, metric)
    whole = fm.assign(X, fit.centers, metric=metric)
    for n in COUNTS:
        for rows in (X[:n], np.asfortranarray(X[:n])):
            assert_same(
                fm.assign(rows, fit, metric=metric), fm.Assigned(whole.labels[:n], whole.distances[:n])
            )
            assert_same(fm.predict(fit, rows), whole.labels[:n])


@pytest.mark.parametrize("fit", [lambda X: fm.kmeans(X, 2, rng=0), MIXTURES["full"], MIXTURES["linear"]])
def test_faults_are_named_as_for_many_rows(fit, dtype):
    fit = fit(blobs(300, 2, 3, dtype, spread=2)[0])
    too_large = 1e16 if dtype == np.float32 else 1e141
    for row, cause in [
        ([0, np.nan], "NaN at row 0, column 1"),
        ([too_large, 0], "as large as"),
        ([1, 2, 3], "3 features"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fm.predict(fit, np.array([row], dtype))
    with pytest.raises((ValueError, TypeError), match="missing"):
        fm.predict(fit, np.ones((1, 2), dtype), missing="skip")
