"""Threads, forks and interrupts."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastmix as fm
from fastmix._backends.choice import open_backend

from ..support import assert_same, blobs, run_python
from .calls import LONG_CALLS

pytestmark = pytest.mark.slow

FEW = {"max_iter": 4, "tol": 0, "rng": 0}
THREADED = {
    "gmm": lambda X: fm.gmm(X, 5, **FEW),
    "gmm-diag": lambda X: fm.gmm(X, 5, covariance="diag", sample_weight=abs(X[:, 0]), **FEW),
    "gmm-missing": lambda X: fm.gmm(np.where(X > 4, np.nan, X), 3, missing="marginalize", **FEW),
    "bernoulli": lambda X: fm.bernoulli_mixture(X > 0, 4, **FEW),
    "bayesian": lambda X: fm.bayesian_gmm(X, 5, init="random", **FEW),
    "student": lambda X: fm.student_mixture(X, 5, init="random", **FEW),
    "categorical": lambda X: fm.categorical_mixture(X.round(), 4, init="random", **FEW),
    "poisson": lambda X: fm.poisson_mixture(abs(X).round(), 4, init="random", **FEW),
    "kmeans": lambda X: fm.kmeans(X, 30, **FEW),
    "minibatch": lambda X: fm.minibatch_kmeans(X, 30, rng=0),
    "kmedians": lambda X: fm.kmedians(X, 9, **FEW),
    "pam": lambda X: fm.pam(X[:2000], 9, rng=0),
    "dbscan-grid": lambda X: fm.dbscan(X[:, :2], 0.05),
    "dbscan-tree": lambda X: fm.dbscan(X[:, :5], 0.7),
    "dbscan-scan": lambda X: fm.dbscan(X[:5000], 2.3),
    "hdbscan": lambda X: fm.hdbscan(X[:6000].round(1)),
    "knn": lambda X: fm.knn(X[:, :3].round(1), None, 3),
    "single": lambda X: fm.linkage(X[:, :2].round(2), "single"),
    "ward": lambda X: fm.linkage(X[:2000]),
    "silhouette": lambda X: fm.silhouette(X[:3000], X[:3000, 0] > 0),
}


@pytest.mark.parametrize("name", THREADED)
def test_the_same_bits_on_1_2_and_5_threads(name, dtype):
    X, results = blobs(40_000, 9, 5, dtype)[0], []
    for threads in (1, 2, 5):
        with fm.config(threads=threads):
            results.append(THREADED[name](X))
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])


@pytest.mark.no_kernels
@pytest.mark.parametrize("name", THREADED)
def test_the_backends_agree(name, dtype):
    X, results = blobs(5000, 9, 5, dtype)[0], []
    for backend in ("numba", "cython"):
        if isinstance(problem := open_backend(backend), Exception):
            pytest.skip(f"the {backend} backend is unavailable: {problem}")
        with fm.config(backend=backend):
            results.append(THREADED[name](X))
    assert_same(*results, rtol=1000 * np.finfo(dtype).eps)


def test_eight_threads_fit_at_once(backend):
    X = blobs(20_000, 9, 5)[0]

    def fit_all(_):
        with fm.config(backend=backend):
            return [THREADED[name](X) for name in ("gmm", "kmeans", "dbscan-grid", "knn")]

    with ThreadPoolExecutor(8) as pool:
        for results in pool.map(fit_all, range(8)):
            assert_same(results, fit_all(None))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fit_fork_fit(backend):
    code = """
        import os, threading, numpy as np, fastmix as fm
        X = np.random.default_rng(0).normal(size=(50_000, 4))
        def fit():
            log_likelihood = fm.gmm(X, 3, max_iter=3, tol=0, rng=0).log_likelihood
            print(log_likelihood, threading.active_count() > 1, flush=True)
        fit()
        if os.fork() == 0:
            fit()
            os._exit(0)
        os.wait()
        fit()
    """
    lines = run_python(code, FASTMIX_BACKEND=backend, FASTMIX_NUM_THREADS=2).splitlines()
    assert lines == [lines[0]] * 3 and lines[0].endswith("True")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_call_and_the_next_one_works(backend):
    # How soon a call stops is measured by the benchmarks.
    code = """
        import signal, numpy as np, fastmix as fm
        from tests.hardening.calls import LONG_CALLS
        X = np.random.default_rng(0).normal(size=(400_000, 30))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for call in LONG_CALLS:
            call(X[:500])
            signal.setitimer(signal.ITIMER_REAL, 0.3)
            try:
                call(X)
            except KeyboardInterrupt:
                print(fm.kmeans(np.arange(100_001), 1).centers[0, 0])
    """
    assert run_python(code, FASTMIX_BACKEND=backend).split() == ["50000.0"] * len(LONG_CALLS)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free-threaded Python")
def test_a_fit_leaves_the_gil_off(backend):
    code = """
        import sys, numpy as np, fastmix as fm
        for dtype in (np.float32, np.float64):
            fm.kmeans(np.arange(100, dtype=dtype), 2)
        print(sys._is_gil_enabled())
    """
    assert run_python(code, FASTMIX_BACKEND=backend).split() == ["False"]
