"""Rows of small types are converted a block at a time, and give the bits that converting them whole does."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import fastmix as fm
from fastmix._plans.paths import Method, Shortcut
from fastmix._runtime.compact import CompactRows

from ..support import assert_same, blobs

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")

N, D = 1500, 70
WEIGHTS = np.arange(N) % 4 / 2
CALLS = {
    "kmeans": lambda X, **o: fm.kmeans(X, 9, max_iter=8, rng=0, **o),
    "weighted cosine": lambda X, **o: fm.kmeans(X, 9, metric="cosine", sample_weight=WEIGHTS, rng=0, **o),
    "refined": lambda X, **o: fm.kmeans(X, 3, refine=True, max_iter=2, init="random", rng=0, **o),
    "empty clusters": lambda X, **o: fm.kmeans(X, 4, init=np.zeros((4, D)), max_iter=3, **o),
    "seeds": lambda X, **o: fm.kmeans_plusplus(X, 12, sample_weight=WEIGHTS, rng=0, **o),
    "minibatch": lambda X, **o: fm.minibatch_kmeans(X, 5, batch_size=700, max_iter=2, rng=0, **o),
    "minibatch step": lambda X, **o: fm.minibatch_step(X[:5], X, **o),
    "bisecting": lambda X, **o: fm.bisecting_kmeans(X, 5, max_iter=3, rng=0, **o),
    "wide splits": lambda X, **o: fm.bisecting_kmeans(X, 20, branches=4, max_iter=3, rng=0, **o),
    "kmedians": lambda X, **o: fm.kmedians(X, 12, max_iter=2, rng=0, **o),
    "assign": lambda X, **o: [
        fm.assign(X, X[:70], metric=m, **o) for m in ("euclidean", "cosine", "manhattan")
    ],
    "lloyd step": lambda X, **o: fm.lloyd_step(X, X[:7], **o),
    "knn": lambda X, **o: (fm.knn(X, None, 5, **o), fm.knn(X, X[:40], 400, metric="manhattan", **o)),
    "knn of few rows": lambda X, **o: fm.knn(X[:90], X, 3, metric="cosine", **o),
    "index": lambda X, **o: fm.knn(fm.neighbor_index(X[:90], **o), X, 3),
    "radius": lambda X, **o: (fm.radius_neighbors(X, None, 40, **o), fm.radius_neighbors(X, X[:9], 44, **o)),
}


def small_rows(kind):
    X = blobs(N, D, 6)[0] * 4
    X[1000:1100] = X[:100]  # Ties that lie in different blocks.
    return (X + 100 * (kind == np.uint8)).astype(kind)


@pytest.fixture
def converted(monkeypatch):
    """Makes the blocks small, and lists how many rows each conversion of compact rows gave."""
    monkeypatch.setattr("fastmix._runtime.compact.MOST_CONVERTED_VALUES", 300 * D)
    monkeypatch.setattr("fastmix._runtime.compact._BLOCK_VALUES", 100 * D)
    monkeypatch.setattr("fastmix._neighbors.blockwise._BLOCK_VALUES", 330 * D)
    monkeypatch.setattr("fastmix._geometry.screen.coder._BLOCK_VALUES", 100 * D)
    counts, convert = [], CompactRows.__getitem__

    def counted(rows, picks):
        counts.append(len(block := convert(rows, picks)))
        return block

    monkeypatch.setattr(CompactRows, "__getitem__", counted)
    return counts


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", [np.uint8, np.int8, np.float16])
def test_a_map_gives_the_bits_of_its_converted_copy(name, kind, dtype, converted, tmp_path):
    np.save(tmp_path / "rows.npy", X := small_rows(kind))
    options = {"dtype": "float32"} if dtype == np.float32 else {}
    found = CALLS[name](np.load(tmp_path / "rows.npy", mmap_mode="r"), **options)
    assert 0 < max(converted) <= N / 2
    assert_same(found, CALLS[name](X.astype(dtype), **options))


@pytest.mark.parametrize("name", ["kmeans", "weighted cosine", "minibatch", "wide splits", "assign"])
@pytest.mark.parametrize("kind", [np.uint8, np.float16])
def test_the_same_through_codes_and_sketches(name, kind, dtype, converted, switch):
    X = np.asfortranarray(small_rows(kind))
    switch(force=[Shortcut.SCREEN, Shortcut.BYTE_CODES, Method.POOLED_SEEDS, Method.SKETCHED_SPLITS])
    found = CALLS[name](X, dtype=dtype)
    assert 0 < max(converted) <= N / 2
    assert_same(found, CALLS[name](X.astype(dtype), dtype=dtype))


@pytest.mark.parametrize("metric", ["jaccard", "hamming", "correlation", "kl", "hellinger", "gower"])
def test_each_way_to_prepare_rows(metric, dtype, converted):
    X = np.eye(D, dtype=np.float16)[np.random.default_rng(0).integers(D, size=(4, N))].mean(axis=0)
    options = {"metric": metric} | ({"dtype": dtype} if metric != "gower" else {})
    for queries in (None, X[:0], X[:700]):
        assert_same(*(fm.knn(rows, queries, 3, **options) for rows in (X, X.astype(np.float64))))


def test_rows_and_queries_of_different_types_meet_in_float64(converted):
    X, queries = small_rows(np.int8), small_rows(np.float32)
    for call in (lambda X: fm.knn(X, queries, 2), lambda X: fm.knn(queries, X, 2)):
        assert_same(call(X), call(X.astype(np.float64)))
    y = np.arange(N) % 3
    options = {"sample_weight": WEIGHTS}
    assert_same(*(fm.knn_classify(each, y, each, 4, **options) for each in (X, X.astype(np.float64))))


@pytest.mark.parametrize("name", ["kmeans", "minibatch", "assign", "knn"])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_bad_cell_is_named(name, value, word, converted):
    X = small_rows(np.float16)
    X[1234, 5] = value
    with pytest.raises(ValueError, match=f"X has {word} at row 1234, column 5"):
        CALLS[name](X)


def test_a_zero_row_is_named(converted):
    X = small_rows(np.int8)
    X[1234] = 0
    with pytest.raises(ValueError, match="row 1234 of X is zero"):
        fm.kmeans(X, 3, metric="cosine")
    with pytest.raises(ValueError, match=r"row 244 of X\[990:\] is zero"):
        fm.knn(X, None, 3, metric="cosine")


@pytest.mark.parametrize("name", CALLS)
def test_dtype_is_the_precision_for_any_rows(name, dtype):
    X = small_rows(np.float32)[:N]
    assert_same(
        CALLS[name](X.astype(np.float64), dtype=np.dtype(dtype).name),
        CALLS[name](X.astype(dtype), dtype=dtype),
    )
    for wrong in ("float16", int, "double precision", 4):
        with pytest.raises(ValueError, match="dtype must be 'float32', 'float64' or None"):
            CALLS[name](X, dtype=wrong)


def test_dtype_reaches_each_result():
    X = small_rows(np.uint8)[:200]
    frame = pd.DataFrame(X).add_prefix("x")
    for rows in (X, X.tolist(), frame, csr_array(X)):
        assert fm.kmeans(rows, 3, rng=0).centers.dtype == np.float64
        assert fm.kmeans(rows, 3, rng=0, dtype="float32").centers.dtype == np.float32
        assert fm.assign(rows, X[:3].astype(float), dtype="float32").distances.dtype == np.float32
    assert fm.assign(*[X[:3].astype(float)] * 2, dtype="float32").distances.dtype == np.float32
    index = fm.neighbor_index(frame, dtype="float32")
    assert index.feature_names == tuple(frame) and fm.knn(index, X, 1).distances.dtype == np.float32


def test_dtype_is_refused_where_it_would_mislead():
    X = np.array([[2**24, 1], [2**24 + 1, 1]])
    for call, cause in (
        (lambda: fm.knn(fm.neighbor_index(X), X, 1, dtype="float32"), "the index was built in float64"),
        (lambda: fm.knn(1 - np.eye(2), None, 1, metric="precomputed", dtype="float32"), "does not apply"),
        (lambda: fm.neighbor_index(X, metric="gower", dtype="float32"), "does not apply"),
        (lambda: fm.knn(X, None, 1, metric="hamming", dtype="float32"), "equal as floats"),
        (lambda: fm.neighbor_index(X, metric="hamming", dtype="float32"), "equal as floats"),
        (lambda: fm.kmeans(X * 1e60, 1, dtype="float32"), "too large for float32"),
        (lambda: fm.kmeans(X * 1e-60, 1, dtype="float32"), "underflow float32"),
        (lambda: fm.kmeans(csr_array(X * 1e-60), 1, dtype="float32"), "underflow float32"),
        (lambda: fm.knn(X * 1e-60, None, 1, dtype="float32"), "underflow float32"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
