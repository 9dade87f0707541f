"""Dense calls against the machine's matrix-product rate or memory bandwidth."""

import functools
import time

import numpy as np
import pytest

import fastmix as fm

from ..harness.measure import best_of, timed
from ..harness.workload import blobs, uniform
from ..workloads.mixture_variants import coins


def machine_rate(kind):
    """Operations a second of a matrix product, or bytes a second of a matrix-vector product."""
    if kind == "memory":
        A = np.ones((100_000, 1000))
        return A.nbytes / min(timed(lambda: A @ A[0]) for _ in range(8))
    A, B, product = np.ones((3, 2000, 2000), kind)
    return 2 * 2000**3 / min(timed(lambda: np.matmul(A, B, out=product)) for _ in range(3))


def close_model(d, k, covariance):
    """Components that overlap, so that no responsibility is negligible."""
    unit = np.ones((k, d)) if covariance == "diag" else np.tile(np.eye(d), (k, 1, 1))
    return fm.GaussianModel(np.full(k, 1 / k), uniform(k, d) / 9, unit, covariance)


KERNELS = {
    "Nearest centre, 100,000 x 128, k=256": (
        "float32",
        2 * 1e5 * 128 * 256,
        lambda: (X := blobs(100_000, 128, 256, np.float32), X[:256]),
        fm.assign,
    ),
    "E-step, full, 50,000 x 64, k=16, none skipped": (
        "float64",
        2 * 5e4 * 16 * 64 * 67,
        lambda: (close_model(64, 16, "full"), uniform(50_000, 64)),
        fm.e_step,
    ),
    "E-step, full, 200,000 x 16, k=16, none skipped": (
        "float64",
        2 * 2e5 * 16 * 16 * 19,
        lambda: (close_model(16, 16, "full"), uniform(200_000, 16)),
        fm.e_step,
    ),
    "E-step, full, 5,000 x 500, k=2, none skipped": (
        "float64",
        2 * 5e3 * 2 * 500 * 503,
        lambda: (close_model(500, 2, "full"), uniform(5000, 500)),
        fm.e_step,
    ),
    "E-step, diag, 200,000 x 32, k=64, none skipped": (
        "float64",
        9 * 2e5 * 64 * 32,
        lambda: (close_model(32, 64, "diag"), uniform(200_000, 32)),
        fm.e_step,
    ),
    "E-step, binomial, 200,000 x 64, k=16": (
        "float64",
        4 * 2e5 * 16 * 64,
        lambda: coins(200_000, 64, 16)[::-1],
        fm.e_step,
    ),
    "Distances, 2,000 x 2,000 x 128": (
        "float64",
        3 * 2000 * 2000 * 128,
        lambda: np.split(uniform(4000, 128), 2),
        fm.pairwise_distances,
    ),
    "k-means++, 1,000,000 x 32, k=32, one trial": (
        "memory",
        32 * 1e6 * 32 * 4,
        lambda: (uniform(1_000_000, 32, np.float32), 32),
        functools.partial(fm.kmeans_plusplus, trials=1),
    ),
    "PAM's check and 20 BUILD passes, 8,000 rows": (
        "memory",
        21 * 8000**2 * 8,
        lambda: (fm.pairwise_distances(blobs(8000, 16, 20)), 20),
        functools.partial(fm.pam, metric="precomputed", method="pam", max_iter=0),
    ),
    "The check of a matrix, 10,000 rows": (
        "memory",
        10_000**2 * 8,
        lambda: (fm.pairwise_distances(blobs(10_000, 16, 20)), [0, 1], 0, 2),
        functools.partial(fm.swap_cost, metric="precomputed"),
    ),
}


@pytest.mark.parametrize("name", KERNELS)
def test_efficiency(benchmark, record, name):
    kind, work, data, run = KERNELS[name]
    call, unit = functools.partial(run, *data()), "GB/s" if kind == "memory" else "GFLOP/s"
    limit, rate = 0.0, work / best_of(benchmark, call)
    for _ in range(4):  # In turns, so that both get their share of the machine's good moments.
        limit = max(limit, machine_rate(kind))
        time.sleep(0.2)  # For NumPy's threads to stop spinning.
        rate = max(rate, work / min(timed(call) for _ in range(5)))
    record(
        "efficiency",
        Call=name,
        Rate=f"{rate / 1e9:.0f} {unit}",
        Peak=f"{limit / 1e9:.0f} ({kind})",
        Share=f"{rate / limit:.0%}",
    )
