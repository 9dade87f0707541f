"""Sparse rows give the answers of the same rows, dense."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csr_array
from sklearn.cluster import KMeans

import fastmix as fm
from fastmix._kmeans.points import as_any_points, margins_of
from fastmix._runtime.sparse import SparseRows

from ..support import assert_same, same_partition
from .test_variants import assert_consistent


def texts(n, d, dtype, rng, binary=False):
    """A few words each, some common and most rare. With length 1, most distances tie but for rounding."""
    X = np.zeros((n, d))
    X[np.arange(n)[:, None], (d * rng.random((n, 6)) ** 3).astype(int)] = 1 if binary else rng.random((n, 6))
    return (X if binary else X / np.linalg.norm(X, axis=1, keepdims=True)).astype(dtype)


def close(dtype):
    return 300 * np.finfo(dtype).eps


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("n", "d", "k"), [(300, 900, 5), (20_000, 150, 83), (1200, 3000, 37)])
def test_equals_the_dense_fit_from_the_same_start(n, d, k, binary, metric, dtype, rng):
    X = texts(n, d, dtype, rng, binary)
    options = {"metric": metric, "max_iter": 12, "sample_weight": rng.integers(3, size=n) if binary else None}
    start = rng.permutation(np.unique(X if not binary else X[options["sample_weight"] > 0], axis=0))[:k]
    expected = fm.kmeans(X, k, init=start, tol=0, **options)
    for threads in (1, 3):
        with fm.config(threads=threads):
            found = fm.kmeans(sparse.csr_array(X), k, init=sparse.csr_array(start), tol=0, **options)
        assert_same((found.labels, found.centers), (expected.labels, expected.centers))
        assert_same(found, expected, rtol=close(dtype))
    assert_same(fm.predict(found, sparse.csc_matrix(X)), expected.labels)
    assert_same(
        fm.outlier_score(found, sparse.coo_array(X)), fm.outlier_score(expected, X), rtol=close(dtype)
    )


@pytest.mark.parametrize("tol", [0, 0.1])
def test_equals_scikit_learn(tol, rng):
    X = sparse.csr_matrix(texts(3000, 200, np.float64, rng) * rng.uniform(1, 3, (3000, 1)))
    start = X[:12].toarray()
    peer, fit = KMeans(12, init=start, n_init=1, tol=tol).fit(X), fm.kmeans(X, 12, init=start, tol=tol)
    np.testing.assert_array_equal(fit.labels, peer.labels_)
    assert fit.inertia == pytest.approx(peer.inertia_, rel=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
def test_seeds_are_the_dense_ones(weighted, rng):
    X = texts(30_000, 60, np.float64, rng) * rng.uniform(1, 3, (30_000, 1))
    options = {"sample_weight": rng.integers(4, size=len(X)) if weighted else None, "rng": 1, "trials": 19}
    assert_same(fm.kmeans_plusplus(sparse.csr_array(X), 20, **options), fm.kmeans_plusplus(X, 20, **options))


@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (fm.kmeans, {"refine": True}),
        (fm.minibatch_kmeans, {"batch_size": 300}),
        (fm.bisecting_kmeans, {}),
        (fm.bisecting_kmeans, {"branches": 3}),
    ],
)
def test_the_family_copes_with_empty_and_repeated_rows(fit, options, init, dtype, rng):
    X = texts(40, 70, dtype, rng)[rng.integers(40, size=2000)] * (rng.random((2000, 1)) < 0.7)
    result = fit(sparse.csr_array(X), 30, init=init, rng=0, **options)
    assert_consistent(result, X, 30)
    with pytest.warns(fm.ConvergenceWarning, match="41"):
        assert np.count_nonzero(fit(sparse.csr_array(X), 50, init=init, rng=0, **options).counts) == 41


def test_rows_far_from_the_origin_keep_their_distances(dtype, rng):
    far = 1e4 if dtype == np.float32 else 1.7e9
    X = np.c_[texts(500, 40, dtype, rng), (far + 5 * rng.normal(size=500)).astype(dtype)]
    assert_same(fm.assign(sparse.csr_array(X), X[:9]), fm.assign(X, X[:9]), rtol=close(dtype))


def test_rows_are_never_made_dense(rng, monkeypatch):
    """As a dense array, they would take 160 GB."""
    n, d, topics = 20_000, 1_000_000, rng.integers(3, size=20_000)
    columns = np.c_[topics, rng.integers(3, d, size=(n, 4))].ravel()
    X = sparse.csr_array((np.tile([5.0, 1, 1, 1, 1], n), columns, 5 * np.arange(n + 1)), shape=(n, d))
    made, toarray = [], SparseRows.toarray
    monkeypatch.setattr(SparseRows, "toarray", lambda rows: made.append(len(rows)) or toarray(rows))
    for fit in (fm.kmeans, fm.minibatch_kmeans, fm.bisecting_kmeans):
        assert same_partition(fit(X, 3, rng=0).labels, topics)
    assert max(made) <= 3
    with pytest.raises(MemoryError, match="centers of 1,000,000 columns"):
        fm.kmeans(X, n, init="random")


def test_streaming_steps_equal_the_dense_ones(rng):
    X = texts(900, 50, np.float64, rng)
    states = [np.zeros((6, 50))] * 2
    for batch in np.split(X, [0, 300]):
        states = [
            fm.minibatch_step(*pair) for pair in zip(states, (batch, sparse.csr_array(batch)), strict=True)
        ]
    assert_same(*states, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("stored", [bool, np.int8, np.float32, np.float64])
def test_every_format_gives_the_same_fit(stored, rng):
    rows, columns = rng.integers(60, size=400), rng.integers(12, size=400)
    listed = sparse.coo_array((rng.integers(3, size=400).astype(stored), (rows, columns)), shape=(64, 12))
    order, starts = rows.argsort(), np.r_[0, np.bincount(rows, minlength=64).cumsum()]
    untidy = sparse.csr_matrix((listed.data[order], columns[order], starts), shape=(64, 12))
    long = untidy.copy()
    long.indices, long.indptr = long.indices.astype(np.int64), long.indptr.astype(np.int64)
    start, before = listed.toarray()[:4], untidy.indices.copy()
    expected = fm.kmeans(listed.toarray(), 4, init=start)
    others = [listed.copy().asformat(name) for name in ("csc", "dia", "dok", "lil")]
    for X in (listed, untidy, long, listed.copy().tobsr((2, 3)), *others):
        assert_same(fm.kmeans(X, 4, init=start), expected, rtol=1e-6)
    np.testing.assert_array_equal(untidy.indices, before)


@pytest.mark.parametrize(
    ("form", "field", "damage", "fault"),
    [
        ("csr", "indices", lambda a: a + 1, r"indices are not all in range\(6\)"),
        ("csr", "indices", lambda a: a - 1, "indices are not all in range"),
        ("csr", "indices", lambda a: a * 1.0, "not integers"),
        ("csr", "indices", lambda a: a[:-1], "differ in length"),
        ("csr", "indptr", lambda a: a[:-1], "indptr has 6 values, not 7"),
        ("csr", "indptr", lambda a: a[[0, 2, 1, 3, 4, 5, 6]], "does not rise"),
        ("csr", "indptr", lambda a: a * 9, "indptr values are not all in range"),
        ("csr", "data", lambda a: a[:, None], "one-dimensional"),
        ("csc", "indices", lambda a: a + 10**6, "indices are not all in range"),
        ("coo", "col", lambda a: a + 1, "columns are not all in range"),
        ("coo", "data", lambda a: a[1:], "differ in length"),
        ("bsr", "indptr", lambda a: a * 10**6, "indptr values"),
        ("lil", "data", lambda a: a[:-1], "differ in length"),
        ("dia", "offsets", lambda a: np.r_[a, 1, 2], "one offset a diagonal"),
    ],
)
def test_a_malformed_matrix_is_refused(form, field, damage, fault):
    X = sparse.csr_array(np.eye(6)).asformat(form)
    setattr(X, field, damage(getattr(X, field)))
    with pytest.raises(ValueError, match=f"X is a malformed {form.upper()} matrix: .*{fault}"):
        fm.kmeans(X, 2)


@pytest.mark.parametrize(
    ("X", "options", "fault"),
    [
        ([[0, 1], [2, np.nan]], {}, "NaN at row 1, column 1"),
        ([[0, -np.inf], [2, 0]], {}, "infinity at row 0, column 1"),
        ([[0, 1e200], [2, 0]], {}, "overflow"),
        ([[0, 1e-200], [0, 0]], {}, "underflow"),
        ([[0, 1j], [2, 0]], {}, "complex"),
        ([[0, 1], [0, 0]], {"metric": "cosine"}, "row 1 of X is zero"),
        ([[0, 1], [1, 0]], {"init": np.eye(2, 3)}, "3 features"),
        (np.empty((0, 3)), {}, "empty"),
    ],
)
def test_bad_values_are_refused_as_dense_ones_are(X, options, fault):
    for given in (np.array(X), sparse.csr_array(np.array(X))):
        with pytest.raises((ValueError, TypeError), match=fault):
            fm.kmeans(given, 2, **options)


def test_the_manhattan_metric_refuses_sparse_rows():
    with pytest.raises(TypeError, match="manhattan"):
        fm.predict(fm.kmedians(np.eye(3), 2, rng=0), sparse.csr_array(np.eye(3)))


def test_margins_equal_those_of_the_dense_rows(dtype, rng):
    X = (rng.integers(1, 9, (3000, 90)) * (rng.random((3000, 90)) < 0.1)).astype(dtype)
    assert_same(margins_of(as_any_points(csr_array(X)), X[:70]), margins_of(X, X[:70]))
