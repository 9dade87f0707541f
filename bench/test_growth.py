"""Time and memory at ten times the rows."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from sklearn.feature_extraction.image import grid_to_graph

import fastmix as fm

from .harness.measure import timed, with_peak_memory
from .harness.workload import blobs, uniform
from .workloads.mixture import started
from .workloads.mixture_variants import coins

FEW = {"max_iter": 10, "tol": 0}


def em(n, d, k, covariance):
    X, start = started(blobs(n, d, k), k, covariance)
    return partial(fm.gmm, X, k, init=start, **FEW)


def bernoulli(n):
    X, start = coins(n, 64, 16)
    return partial(fm.bernoulli_mixture, X, 16, init=start, **FEW)


def mixture(fit, X):
    return partial(fit, X, 8, init=np.arange(len(X)) % 8, **FEW)


def counts(n):
    return np.minimum(np.abs(blobs(n, 16, 8)).round(), 5)


def sparse_rows(n):
    rng = np.random.default_rng(0)
    columns = rng.integers(500, size=(n, 10)) + 500 * np.arange(10)
    return sparse.csr_array((rng.random(10 * n), columns.ravel(), np.arange(n + 1) * 10), shape=(n, 5000))


def kmeans(X, k):
    return partial(fm.kmeans, X, k, rng=0, **FEW)


def dbscan(n, d, usual_rows, eps):
    """The rows spread out as they multiply, which keeps their density."""
    return partial(fm.dbscan, blobs(n, d, 20) * (n / usual_rows) ** (1 / d), eps, 10)


def knn(n, d, queries, dtype):
    X = blobs(n, d, 20, dtype)
    return partial(fm.knn, X, X[:queries], 10)


# Each job's usual rows, and how to make its call for n rows.
LINEAR = {
    "EM, full, d=2, k=8": (1_000_000, lambda n: em(n, 2, 8, "full")),
    "EM, full, d=16, k=16": (200_000, lambda n: em(n, 16, 16, "full")),
    "EM, full, d=64, k=16": (50_000, lambda n: em(n, 64, 16, "full")),
    "EM, diag, d=32, k=64": (200_000, lambda n: em(n, 32, 64, "diag")),
    "Bernoulli EM, d=64, k=16": (200_000, bernoulli),
    "Variational, d=16, k=8": (100_000, lambda n: mixture(fm.bayesian_gmm, blobs(n, 16, 8))),
    "Student EM, d=16, k=8": (100_000, lambda n: mixture(fm.student_mixture, blobs(n, 16, 8))),
    "Poisson EM, d=16, k=8": (100_000, lambda n: mixture(fm.poisson_mixture, counts(n))),
    "Categorical EM, d=16, k=8": (100_000, lambda n: mixture(fm.categorical_mixture, counts(n))),
    "k-means++ and Lloyd, uniform, d=3, k=128": (273_280, lambda n: kmeans(uniform(n, 3, np.float32), 128)),
    "k-means++ and Lloyd, d=16, k=64": (500_000, lambda n: kmeans(blobs(n, 16, 64, np.float32), 64)),
    "k-means++ and Lloyd, d=128, k=256": (100_000, lambda n: kmeans(blobs(n, 128, 256, np.float32), 256)),
    "k-means++ and Lloyd, sparse, d=5,000, k=32": (100_000, lambda n: kmeans(sparse_rows(n), 32)),
    "Exact k-means, d=1, k=16": (200_000, lambda n: partial(fm.kmeans_1d, blobs(n, 1, 16), 16)),
    "Stack of columns of 32, k=4": (
        100_000,
        lambda n: partial(fm.kmeans_each, uniform(n, 32, np.float32), 4),
    ),
    "Equal sizes, d=16, k=20": (
        50_000,
        lambda n: partial(fm.kmeans, blobs(n, 16, 20), 20, max_cluster_size=n // 20, rng=0, **FEW),
    ),
    "Mini-batch, d=16, k=64": (
        500_000,
        lambda n: partial(fm.minibatch_kmeans, blobs(n, 16, 64, np.float32), 64, rng=0),
    ),
    "CLARA, d=16, k=20": (1_000_000, lambda n: partial(fm.clara, blobs(n, 16, 20), 20, rng=0)),
    "DBSCAN, d=2, equal density": (1_000_000, lambda n: dbscan(n, 2, 1_000_000, 0.03)),
}
UNBUDGETED = {
    "DBSCAN, d=8, equal density": (100_000, lambda n: dbscan(n, 8, 100_000, 1.3)),
    "DBSCAN, d=64, equal density": (30_000, lambda n: dbscan(n, 64, 30_000, 9)),
    "HDBSCAN, d=2": (100_000, lambda n: partial(fm.hdbscan, blobs(n, 2, 20), 25, 10)),
    "HDBSCAN, d=10": (10_000, lambda n: partial(fm.hdbscan, blobs(n, 10, 20), 25, 10)),
    "10-NN, d=3, a fifth as queries": (1_000_000, lambda n: knn(n, 3, n // 5, np.float64)),
    "10-NN, d=64, 10,000 queries": (100_000, lambda n: knn(n, 64, 10_000, np.float32)),
    "Single linkage, d=2": (250_000, lambda n: partial(fm.linkage, blobs(n, 2, 20), "single")),
    "Single linkage, d=10": (10_000, lambda n: partial(fm.linkage, blobs(n, 10, 20), "single")),
    "Ward linkage, d=10": (10_000, lambda n: partial(fm.linkage, blobs(n, 10, 20), "ward")),
    "Ward linkage along a grid, d=3": (
        50_000,
        lambda n: partial(fm.linkage, blobs(n, 3, 20), connectivity=grid_to_graph(250, n // 250)),
    ),
    "Average linkage, cosine, d=10": (
        10_000,
        lambda n: partial(fm.linkage, blobs(n, 10, 20), "average", metric="cosine"),
    ),
    "Hidden Markov model, d=4, k=8": (100_000, lambda n: mixture(fm.hmm, blobs(n, 4, 8))),
    "OPTICS, d=2": (100_000, lambda n: partial(fm.optics, blobs(n, 2, 20), 10)),
    "Mean shift, d=2": (10_000, lambda n: partial(fm.mean_shift, blobs(n, 2, 20), 1)),
    "Spectral, d=10, k=10": (10_000, lambda n: partial(fm.spectral, blobs(n, 10, 10), 10, rng=0)),
    "Silhouette, d=16": (20_000, lambda n: partial(fm.silhouette, blobs(n, 16, 20), np.arange(n) % 20)),
}


@pytest.mark.parametrize("name", LINEAR | UNBUDGETED)
def test_growth(benchmark, record, name):
    n, make = (LINEAR | UNBUDGETED)[name]
    small, large = make(n), make(10 * n)
    small()
    small_peak = with_peak_memory(small)[1]
    small_times = []

    def time_small():
        small_times.extend(timed(small) for _ in range(2))

    # The sizes take turns, so that both meet the same conditions.
    rounds = 2 if name in LINEAR else 1
    _, large_peak = with_peak_memory(lambda: benchmark.pedantic(large, setup=time_small, rounds=rounds))
    small_time, large_time = min(small_times), benchmark.stats.stats.min
    cells = {
        "Job": name,
        "Rows": f"{n:,}",
        "Time": f"{small_time:.3g} s",
        "At ten times": f"{large_time:.3g} s",
        "Ratio": f"{large_time / small_time:.1f}",
        "Budget": "13" if name in LINEAR else "",
        "Extra MB": f"{small_peak / 1e6:.0f} to {large_peak / 1e6:.0f}",
    }
    record("growth", **cells)
