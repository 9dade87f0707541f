"""What a call costs where there is little to do: one row, or one small group of rows."""

import timeit

import numba
import numpy as np
import pytest
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import fastmix as fm
from examples.many_small_fits import fit_groups, starts_for
from fastmix import kernels

from .datasets import DataAbsent, built
from .harness.forms import THREADS
from .harness.measure import best_of, timed
from .harness.workload import iris
from .tables import duration, times

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")


def load(name):
    try:
        return built(name)
    except DataAbsent as error:
        pytest.skip(str(error))


# The rows, the clusters and the covariance type.
MODELS = {
    "iris": (iris, 3, "full"),
    "Flow": (lambda: load("flow")[:5000], 10, "full"),
    "Flow, diagonal": (lambda: load("flow")[:5000], 10, "diag"),
    "Fashion-50": (lambda: load("fashion-50")[:5000], 32, "full"),
}


def races_on_one_row(X, k, covariance):
    """For each call: fastmix's, and the same in NumPy with all that depends on the model alone made ready."""
    fit = fm.gmm(X, k, covariance=covariance, max_iter=5, rng=0)
    partition, row = fm.kmeans(X, k, rng=0), X[:1]
    weights, means, centers = fit.model.weights, fit.model.means, partition.centers
    kernels.whiten(fit.model.covariances, whitenings := np.empty_like(fit.model.covariances))
    offsets = np.log(weights) - np.linalg.slogdet(fit.model.full_covariances)[1] / 2
    resp, labels, squared = np.empty((1, k)), np.empty(1, np.int32), np.empty(1)

    def log_joints():
        gaps = row[:, None] - means
        whitened = gaps * whitenings if covariance == "diag" else (whitenings @ gaps[..., None])[..., 0]
        return offsets - (whitened * whitened).sum(axis=2) / 2

    def responsibilities():
        logs = log_joints()
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def squares():
        return ((row[:, None] - centers) ** 2).sum(axis=2)

    def assign():
        table = squares()
        return table.argmin(axis=1), np.sqrt(table.min(axis=1))

    np.testing.assert_allclose(fm.responsibilities(fit, row), responsibilities(), atol=1e-6)
    np.testing.assert_allclose(fm.assign(row, centers).distances, assign()[1])
    return {
        "`responsibilities`": (lambda: fm.responsibilities(fit, row), responsibilities),
        "`predict`, mixture": (lambda: fm.predict(fit, row), lambda: log_joints().argmax(axis=1)),
        "`assign`": (lambda: fm.assign(row, centers), assign),
        "`predict`, k-means": (lambda: fm.predict(partition, row), lambda: squares().argmin(axis=1)),
        "`kernels.responsibilities`": (
            lambda: kernels.responsibilities(row, weights, means, whitenings, resp),
            responsibilities,
        ),
        "`kernels.nearest_center`": (lambda: kernels.nearest_center(row, centers, labels, squared), assign),
    }


def compared(ours, plain):
    turns = [[timeit.timeit(call, number=200) / 200 for call in (ours, plain)] for _ in range(40)]
    ours, plain = np.min(turns, axis=0)
    return f"{duration(ours)}, {ours / plain:.2f}"


@pytest.mark.parametrize("name", MODELS)
def test_one_row(benchmark, record, name):
    rows, k, covariance = MODELS[name]
    X = np.ascontiguousarray(rows(), np.float64)
    races = races_on_one_row(X, k, covariance)
    cells = benchmark.pedantic(lambda: {call: compared(*pair) for call, pair in races.items()})
    record("calls", Model=f"{name}: d={X.shape[1]}, k={k}", **cells)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ["Fashion-50", "blobs"])
def test_many_small_groups(benchmark, record, name):
    """Twenty iterations from the same starts. The loops are timed on a twentieth of the groups."""
    rng = np.random.default_rng(0)
    if name == "blobs":
        groups = rng.normal(size=(10_000, 100, 2)) + 4 * (rng.random((10_000, 100, 1)) < 0.3)
    else:
        groups = load("fashion-50")[:, :4].astype(np.float64)[rng.integers(70_000, size=(10_000, 100))]
    starts, some, found = starts_for(groups), range(len(groups) // 20), {}
    numba.set_num_threads(min(THREADS, numba.config.NUMBA_NUM_THREADS))

    def in_numba():
        found["kernels"] = fit_groups(groups, *(part.copy() for part in starts), 20, 0.0, 1e-6)

    def by_scikit_learn(g):
        weights, means, covariances = (part[g] for part in starts)
        start = {"weights_init": weights, "means_init": means, "precisions_init": np.linalg.inv(covariances)}
        return GaussianMixture(2, max_iter=20, tol=0, init_params="random_from_data", **start).fit(groups[g])

    def by_gmm(g):
        start = fm.GaussianModel(*(part[g] for part in starts))
        return fm.gmm(groups[g], 2, init=start, max_iter=20, tol=0, reg_covar=1e-6)

    ours = best_of(benchmark, in_numba)
    with threadpool_limits(1):
        peer = 20 * timed(lambda: found.update(peer=[by_scikit_learn(g) for g in some]))
    looped = 20 * timed(lambda: [by_gmm(g) for g in some])
    expected = [fit.score(groups[g]) * groups.shape[1] for g, fit in enumerate(found["peer"])]
    np.testing.assert_allclose(found["kernels"][some], expected, rtol=1e-6)
    cells = {"Under `prange`": duration(ours), "A loop over `gmm`": duration(looped)}
    cells |= {"A loop over scikit-learn": duration(peer), "Over scikit-learn": times(peer / ours)}
    record("groups", Groups=f"{name}: 10,000 x 100 x {groups.shape[2]}", **cells)
