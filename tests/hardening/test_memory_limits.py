"""Jobs that cannot fit are refused, with the size that they need."""

import os

import numpy as np
import pytest

import fastmix as fm

from ..support import run_python
from .calls import LINEAR_CALLS


@pytest.mark.skipif(
    not os.path.exists("/proc/self/limits") or "ASAN_OPTIONS" in os.environ,
    reason="needs Linux's address space limit",
)
def test_under_a_memory_cap_a_job_that_cannot_fit_is_refused_with_its_size(backend):
    code = """
        import resource, numpy as np, fastmix as fm
        X = np.random.default_rng(0).normal(size=(40_000, 2))
        fm.radius_neighbors(X[:9000], None, 0.01)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
        wide = fm.GaussianModel(np.full(5000, 1 / 5000), X[:5000], np.ones(5000), "spherical")
        for call in [
            lambda: fm.pairwise_distances(X),
            lambda: fm.linkage(X, "average"),
            lambda: fm.knn(X, None, 5000),
            lambda: fm.radius_neighbors(X, X, 99),
            lambda: fm.pam(X, 20_000),
            lambda: fm.responsibilities(wide, X),
            lambda: fm.gmm(X.reshape(10, -1), 2),
            lambda: fm.sample(wide, 10**9),
            lambda: fm.clique(X, 10**9, 0.1),
            lambda: fm.kmeans(np.broadcast_to(1, (10**9, 2)), 2),
        ]:
            try:
                call()
            except MemoryError as error:
                print(error)
    """
    messages = run_python(code, FASTMIX_BACKEND=backend).splitlines()
    assert len(messages) == 10 and all(
        " GB, but only " in message and "; " in message for message in messages
    )
    assert "12.8 GB" in messages[0] and "6.4 GB" in messages[1]


@pytest.mark.no_kernels
def test_a_linear_job_that_cannot_fit_is_refused_up_front(monkeypatch):
    X = np.random.default_rng(0).random((3_500_000, 1))
    monkeypatch.setattr("fastmix._runtime.machine.available_memory", lambda: 50e6)
    for call in LINEAR_CALLS:
        with pytest.raises(
            MemoryError, match=r"on 3,500,000 rows needs [\d.]+ [MG]B, but only 50 MB is free; "
        ):
            call(X)


IN_FLOAT64 = {
    "linkage": fm.linkage,
    "gmm-noise": lambda X: fm.gmm(X, 2, noise=True),
    "hmm": lambda X: fm.hmm(X, 2),
    "mean_shift": fm.mean_shift,
    "dbcv": lambda X: fm.dbcv(X, X[:, 0] > 0.5),
    "likelihood_ratio_test": lambda X: fm.likelihood_ratio_test(X, 1),
    "bootstrap": lambda X: fm.bootstrap(fm.gmm(X[:99], 1), X),
    "predict-noise": lambda X: fm.predict(fm.gmm(X[:99], 1, noise=True), X),
    "predict-hmm": lambda X: fm.predict(fm.hmm(X[:99], 1), X),
    "responsibilities-hdbscan": lambda X: fm.responsibilities(fm.hdbscan(np.r_[X[:30], X[30:60] + 9], 20), X),
}


@pytest.mark.parametrize("name", IN_FLOAT64)
def test_float32_rows_are_not_copied_to_float64_where_there_is_no_room(monkeypatch, name):
    X = np.random.default_rng(0).random((800_000, 8), np.float32)
    monkeypatch.setattr("fastmix._runtime.machine.available_memory", lambda: 40e6)
    message = "float64 copy of X needs 51 MB, but only 40 MB is free; pass it as C-contiguous float64$"
    with pytest.raises(MemoryError, match=message):
        IN_FLOAT64[name](X)
