"""When `auto` turns from Cython to Numba, and that the answer cannot show it."""

import numpy as np
import pytest

import fastmix as fm
from fastmix._backends import choice, handover
from fastmix._backends.choice import open_backend
from fastmix._runtime.settings import job_of_size

from ..hardening.calls import CALLS, skewed_rows
from ..support import CYTHON_IS_NARROW, EVERY_JOB_IS_LONG, assert_same, blobs, run_python

CYTHON = open_backend("cython")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.no_kernels,
    pytest.mark.skipif(isinstance(CYTHON, Exception), reason="needs the Cython build"),
    pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning"),
]
TWO_JOBS = """
import sys, numpy as np, fastmix as fm
for n in (150, 300_000):
    print(fm.assign(np.arange(n) % 7, [0, 6]).labels.sum() == (np.arange(n) % 7 > 3).sum())
    print(len(fm._backends.choice.open_backend("numba")._loaded) > 0 if "numba" in sys.modules else "absent")
"""


@pytest.fixture
def same_width():
    if open_backend("numba").arithmetic != CYTHON.arithmetic or not CYTHON.is_widest:
        pytest.skip("the backends have vectors of different widths here")


def on_both(call):
    for name in ("numba", "cython"):
        with fm.config(backend=name):
            yield call()


@pytest.mark.parametrize("name", CALLS)
def test_the_backends_give_the_same_bits(same_width, name, dtype):
    X = skewed_rows(name, dtype)
    assert_same(*on_both(lambda: CALLS[name](X)))


def with_gaps(X):
    return np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)


def as_sparse(X):
    from scipy.sparse import csr_array

    return csr_array(np.where(X > 1, X, 0))


# Each takes paths that only large or wide inputs do.
LARGE_CALLS = {
    "grouped-em": (30_000, 24, lambda X: fm.gmm(X, 16, max_iter=8, tol=0, rng=0)),
    "products-em": (60_000, 5, lambda X: fm.gmm(X, 8, max_iter=4, tol=0, rng=0)),
    "tied-em": (9000, 19, lambda X: fm.gmm(X, 7, covariance="tied", max_iter=4, tol=0, rng=0)),
    "diag-em": (9000, 70, lambda X: fm.gmm(X, 9, covariance="diag", max_iter=4, tol=0, rng=0)),
    "gaps": (2000, 12, lambda X: fm.gmm(with_gaps(X), 3, missing="marginalize", max_iter=3, rng=0)),
    "axes": (500, 9, lambda X: fm.gmm(X, 3, covariance="VEV", max_iter=5, rng=0)),
    "pruned-kmeans": (20_000, 200, lambda X: fm.kmeans(X, 256, max_iter=4, rng=0)),
    "filtered-kmeans": (150_000, 2, lambda X: fm.kmeans(X, 100, max_iter=40, rng=0)),
    "sparse-kmeans": (3000, 90, lambda X: fm.kmeans(as_sparse(X), 20, rng=0)),
    "line": (20_000, 1, lambda X: fm.kmeans_1d(X[:, 0], 9)),
    "tiled-kmeans": (20_000, 7, lambda X: fm.kmeans(X, 256, max_iter=6, tol=0, rng=0)),
    "sized-kmeans": (9000, 9, lambda X: fm.kmeans(X, 40, max_cluster_size=230, max_iter=4, tol=0, rng=0)),
    "stacked-columns": (500, 40, lambda X: (fm.kmeans_each(X, 5), fm.kmeans_each(X.T, 5))),
    "stacked-rows": (20_000, 4, lambda X: [fm.kmeans_each(X.reshape(m, -1, 4), 80, rng=0) for m in (2, 50)]),
    "pam": (2500, 9, lambda X: fm.pam(X, 30, rng=0)),
    "grid-dbscan": (20_000, 2, lambda X: fm.dbscan(X, 0.05)),
    "scan-dbscan": (5000, 40, lambda X: fm.dbscan(X, 7)),
    "hdbscan": (8000, 7, lambda X: fm.hdbscan(X, 20)),
    "knn": (6000, 33, lambda X: fm.knn(X, None, 5)),
    "memberships": (5000, 5, lambda X: fm.responsibilities(fm.hdbscan(X, 20), X)),
    "hmm": (6000, 3, lambda X: fm.hmm(X, 9, init="random", max_iter=3, tol=0, rng=0)),
    "noise": (6000, 3, lambda X: fm.gmm(X, 3, noise=True, init="random", max_iter=3, tol=0, rng=0)),
    "bootstrap": (600, 2, lambda X: fm.bootstrap(fm.gmm(X, 2, rng=0), X, 20, rng=0)),
    "optics": (4000, 7, fm.optics),
    "mean-shift": (4000, 5, lambda X: fm.mean_shift(X, 3)),
    "spectral": (2000, 30, lambda X: fm.spectral(X / np.abs(X) ** 0.5, 20, n_neighbors=150, rng=0)),
    "dtw": (300, 45, lambda X: fm.pairwise_distances(X, metric="dtw", window=7)),
    "information": (9000, 2, lambda X: fm.adjusted_mutual_info(*(X * 9).round().T)),
    "average-by-sums": (4000, 9, lambda X: fm.linkage(X, "average", metric="cosine")),
    "ward": (4000, 6, fm.linkage),
    "silhouette": (3000, 21, lambda X: fm.silhouette(X, X[:, 0] > 0)),
    "minkowski": (300, 21, lambda X: fm.pairwise_distances(X, metric="minkowski", p=2.5)),
    "haversine": (300, 2, lambda X: fm.pairwise_distances(X / 20, metric="haversine")),
}


@pytest.mark.parametrize("name", LARGE_CALLS)
def test_and_on_large_inputs(same_width, name, dtype):
    n, d, call = LARGE_CALLS[name]
    X, _ = blobs(n, d, 16, dtype, spread=12)
    assert_same(*on_both(lambda: call(X)))


def test_a_fit_that_is_handed_over_midway_is_the_same(same_width, monkeypatch):
    X, _ = blobs(40_000, 8, 5)
    taken = []

    def take_over(kernel, *options):
        taken.append(kernel.name)
        return choice._take_over(kernel, *options)

    for wait in ("IMPORTING", "FETCHING", "COMPILING", "SHORTEST_COUNTED_CALL"):
        monkeypatch.setattr(handover, wait, 0)
    with fm.config(backend="cython"):
        expected = fm.gmm(X, 5, rng=0)
    backend = handover.Handover(CYTHON, take_over)
    monkeypatch.setattr(choice, "current_backend", lambda: backend)
    assert_same(fm.gmm(X, 5, rng=0), expected)
    assert "gaussian_pass" in taken


def test_a_large_job_that_is_short_does_not_load_numba(same_width, tmp_path):
    never_long = "from fastmix._backends import handover; handover.IMPORTING = 1e9\n"
    shown = run_python(never_long + TWO_JOBS, FASTMIX_BACKEND="", FASTMIX_CACHE_DIR=tmp_path)
    assert shown.split() == ["True", "absent"] * 2


def test_a_long_job_does_whatever_its_size(same_width):
    assert run_python(EVERY_JOB_IS_LONG + TWO_JOBS, FASTMIX_BACKEND="").split() == ["True"] * 4


def test_but_not_if_numba_would_give_other_bits(same_width):
    if CYTHON.instruction_set == "baseline":
        pytest.skip("Numba has no narrower vectors here")
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "FASTMIX_BACKEND": ""}
    assert run_python(EVERY_JOB_IS_LONG + TWO_JOBS, **narrow).split() == ["True", "False"] * 2


def test_where_cython_is_narrow_the_size_alone_decides():
    shown = run_python(CYTHON_IS_NARROW + EVERY_JOB_IS_LONG + TWO_JOBS, FASTMIX_BACKEND="")
    assert shown.split() == ["True", "absent", "True", "True"]


class Scene:
    """A kernel whose calls take as long as they are told to, by a clock that is made up."""

    name = "first"

    def __init__(self, monkeypatch, is_cached):
        self.now, self.asked, self.is_cached = 0.0, [], is_cached
        monkeypatch.setattr(handover, "perf_counter", lambda: self.now)
        monkeypatch.setattr(handover, "IMPORTING", 0)
        self.call = handover.Handover(self, self.take_over).load(None, 8)

    def load(self, kernel, real_bytes):
        return lambda seconds: self.spend(seconds, "first")

    def take_over(self, kernel, real_bytes, may_compile):
        self.asked.append(may_compile)
        return (lambda seconds: self.spend(seconds, "second")) if may_compile or self.is_cached else None

    def spend(self, seconds, name):
        self.now += seconds
        return name


def test_the_time_of_one_job_does_not_make_another_wait(monkeypatch):
    scene = Scene(monkeypatch, is_cached=True)
    for _ in range(100):
        with job_of_size(1):
            assert scene.call(0.9 * handover.FETCHING) == "first"
    assert scene.asked == []
    with job_of_size(1):
        assert [scene.call(0.4 * handover.FETCHING) for _ in range(4)] == ["first"] * 3 + ["second"]
    assert scene.call(0) == "second" and scene.asked == [False]


def test_compiling_is_paid_for_after_the_look_in_the_cache(monkeypatch):
    scene = Scene(monkeypatch, is_cached=False)
    with job_of_size(1):
        assert [scene.call(0.4 * handover.COMPILING) for _ in range(6)] == ["first"] * 4 + ["second"] * 2
    assert scene.asked == [False, True]


def test_calls_that_overlap_count_once():
    clock = handover._Clock().with_call(0, 4).with_call(1, 3).with_call(2, 6).with_call(10, 11)
    assert clock.seconds == 7
