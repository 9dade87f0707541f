"""Codes bound every distance from both sides, and so no answer depends on them."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import fastmix as fm
from fastmix._geometry.layout import rough_center
from fastmix._geometry.screen import sketch
from fastmix._geometry.screen.coder import Coder
from fastmix._geometry.screen.kernels.encoding import has_quick_bytes
from fastmix._geometry.screen.plan import Demand, coder_for
from fastmix._geometry.screen.shift import Shift, shift_for
from fastmix._geometry.screen.sifting import bounds_between
from fastmix._plans.paths import Method, switched
from fastmix._plans.paths import Shortcut as S

from ..support import assert_same, blobs, flat_rows

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")

FLOAT32 = np.dtype(np.float32)
KINDS = [
    "plain",
    "ties",
    "copies",
    "near ties",
    "loud column",
    "far groups",
    "outliers",
    "huge offset",
    "huge",
    "tiny",
    "mostly tiny",
    "signs",
    "flat",
]
# The paths to force and to forbid for each kind of codes.
ENCODINGS = {
    "own": ([], [S.BYTE_CODES, S.FLOAT32_CODES, S.SKETCHES]),
    "float32": ([S.FLOAT32_CODES], [S.BYTE_CODES, S.SKETCHES]),
    "bytes": ([S.BYTE_CODES], [S.SKETCHES]),
    "sketches": ([S.SKETCHES], [S.BYTE_CODES]),
    "sketched bytes": ([S.SKETCHES, S.BYTE_CODES], []),
}
OTHER_SEARCHES = [S.TREE, S.CONVOYS, S.SMALL_DBSCAN, S.FEW_QUERIES, S.FEW_ROWS]


def hard_rows(kind, n, d, dtype, rng):
    X, is_single = blobs(n, d, 5, seed=rng.integers(1000))[0], dtype == np.float32
    extreme, far = (1e13, 1e4) if is_single else (1e130, 1.7e9)
    return {
        "plain": lambda: X,
        "ties": lambda: rng.integers(2, size=(n, d)),
        "copies": lambda: X[rng.integers(n // 9 + 1, size=n)],
        "near ties": lambda: X[rng.integers(4, size=n)] * (1 + 3 * np.finfo(dtype).eps * X),
        "loud column": lambda: X * np.r_[1e4, np.ones(d - 1)],
        "far groups": lambda: X + far * rng.integers(2, size=(n, 1)),
        "outliers": lambda: X * np.where(np.arange(n) % 97 == 5, extreme, 1)[:, None],
        "huge offset": lambda: X + far,
        "huge": lambda: X * extreme,
        "tiny": lambda: X / extreme,
        "mostly tiny": lambda: np.r_[X[1:] * 1e-22, np.ones((1, d))],
        # Every sum of bytes is then as large as it can be.
        "signs": lambda: np.sign(X[:, :1]) * np.sign(X[0]) * (1 + X / 1e3),
        "flat": lambda: X[:, :3] @ rng.normal(size=(min(d, 3), d)),
    }[kind]().astype(dtype)


def coders_for(X):
    for shift in (Shift(rough_center(X)), Shift(np.zeros_like(X[0])), shift_for(X, 2.0)):
        for directions in (None, *list(sketch.directions_to_try(X, X, shift.origin))[-1:]):
            single = directions and sketch.directions_in(directions, FLOAT32)
            yield Coder(shift, X.dtype, False, directions)
            yield Coder(shift, FLOAT32, False, single)
            yield Coder(shift, FLOAT32, True, single)


def assert_bounds_hold(coder, queries, X):
    lower, upper = bounds_between(coder, queries, X)
    for exact in (cdist(queries, X), fm.pairwise_distances(queries, X)):
        assert (lower <= exact).all() and (exact <= upper).all()
    return lower, upper


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [1, 7, 64, 131])
def test_every_distance_is_within_its_bounds(kind, d, dtype, rng):
    X = hard_rows(kind, 560, d, dtype, rng)
    for coder in coders_for(X):
        assert_bounds_hold(coder, X[-70:], X)


@pytest.mark.parametrize("in_bytes", [False, True])
def test_a_sketch_is_within_its_error_of_the_true_one(in_bytes, dtype, rng):
    """These rows lie wholly along the axes, so the length of the rest is all rounding."""
    axes = np.linalg.qr(rng.normal(size=(300, 15))).Q.T
    X = ((rng.normal(size=(200, 15)) + 100) @ axes).astype(dtype)
    directions = sketch._directions(axes, FLOAT32, least_rest=0.0)
    codes = Coder(Shift(np.zeros_like(X[0])), FLOAT32, in_bytes, directions)(X)
    coded = codes.words.view(np.int8)[:, :16] * codes.steps[:, None] if in_bytes else codes.reals
    true = np.c_[X @ axes.T, np.linalg.norm(X - X @ axes.T @ axes, axis=1)]
    assert (np.linalg.norm(coded - true, axis=1) <= codes.errors).all()


@pytest.mark.parametrize(("in_bytes", "most_gap"), [(False, 2e-4), (True, 0.05)])
def test_the_bounds_are_close(in_bytes, most_gap, dtype, rng):
    X = rng.normal(size=(200, 100)).astype(dtype)
    lower, upper = assert_bounds_hold(Coder(Shift(rough_center(X)), FLOAT32, in_bytes), X[:70], X[70:])
    assert (upper / lower).max() < 1 + most_gap


@pytest.mark.parametrize("d", [20_001, 140_000, 2_200_000])
def test_the_widest_rows_overflow_no_sum(d, rng):
    """Sums of whole bytes would pass 32 bits at the second width, and these codes' own at the third."""
    X = hard_rows("signs", 4, d, np.float32, rng) * np.array([[1], [-1], [1], [-1]], np.float32)
    lower, _ = assert_bounds_hold(Coder(Shift(np.zeros_like(X[0])), FLOAT32, True), X, X)
    assert lower.max() > 1.7 * np.sqrt(d) or d > 1e6


def nearest_by_subtraction(X, centers):
    return ((X[:, None].astype(np.float64) - centers) ** 2).cumsum(axis=2)[..., -1].argmin(axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_k_means_is_the_same_through_any_codes(kind, dtype, rng):
    X = hard_rows(kind, 620, 67, dtype, rng)

    def answers():
        with switched(force=[Method.POOLED_SEEDS]):
            fit = fm.kmeans(X, 70, max_iter=4, tol=0, rng=0)
        return fit, fm.assign(X, X[::4]), fm.kmeans_plusplus(X, 20, trials=7, rng=0)

    with switched(forbid=S):
        plain = answers()
    np.testing.assert_array_equal(plain[0].labels, nearest_by_subtraction(X, plain[0].centers))
    np.testing.assert_array_equal(plain[1].labels, nearest_by_subtraction(X, X[::4]))
    for force, forbid in ENCODINGS.values():
        with switched(force=[S.SCREEN, S.GROUP_BOUNDS, S.CODED_SEEDS, *force], forbid=forbid) as taken:
            assert_same(answers(), plain)
        assert taken >= {S.SCREEN, S.GROUP_BOUNDS, *force} - {S.FLOAT32_CODES}


@pytest.mark.parametrize("kind", KINDS)
def test_neighbors_are_the_same_through_any_codes(kind, dtype, rng):
    X = hard_rows(kind, 620, 67, dtype, rng)
    D = fm.pairwise_distances(X)
    radius = float(
        np.median(np.sort(D, axis=1)[:, 6])
    )  # One of the distances, so that a pair is on the edge.

    def answers():
        searches = fm.knn(X, X[:150], 9), fm.knn(X, None, 40), fm.radius_neighbors(X, X[:150], radius)
        with switched(force=[Method.BORUVKA]):
            return *searches, fm.dbscan(X, radius, 5), fm.hdbscan(X)

    with switched(forbid=S):
        plain = answers()
    np.testing.assert_array_equal(plain[0].indices, D[:150].argsort(axis=1, kind="stable")[:, :9])
    np.testing.assert_array_equal(np.diff(plain[2].indptr), (D[:150] <= radius).sum(axis=1))
    np.testing.assert_allclose(plain[0].distances, np.sort(cdist(X[:150], X))[:, :9], 1e-5, 1e-19)
    for name, (force, forbid) in ENCODINGS.items():
        guide = [S.GUIDED_SCAN] * (name in ("float32", "bytes") and rng.random() < 0.5)
        with switched(force=[S.SCREEN, *force, *guide], forbid=[*forbid, *OTHER_SEARCHES]) as taken:
            assert_same(answers(), plain)
        assert taken >= {S.SCREEN, *force} - {S.FLOAT32_CODES}


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_neighbors_of_digits_on_several_threads_and_stretches(encoding, metric, dtype, monkeypatch):
    X, radius = load_digits().data.astype(dtype), 20 if metric == "euclidean" else 0.05

    def answers():
        return fm.knn(X, None, 7, metric=metric), fm.radius_neighbors(X[:900], X[900:], radius, metric=metric)

    with switched(forbid=S):
        plain = answers()
    monkeypatch.setattr("fastmix._geometry.screen.sifting.LONGEST_RANGE", 2e5)
    force, forbid = ENCODINGS[encoding]
    with switched(force=force, forbid=[*forbid, *OTHER_SEARCHES]), fm.config(threads=3):
        assert_same(answers(), plain)


def test_of_many_copies_the_first_are_the_nearest(dtype, rng, switch):
    """Chunks are not met in order, so a full heap of copies may still lack earlier ones."""
    switch(forbid=OTHER_SEARCHES)
    kinds = rng.integers(12, size=9000)
    X = rng.normal(size=(12, 30)).astype(dtype)[kinds]
    firsts = np.array([np.flatnonzero(kinds == kind)[:9] for kind in range(12)])
    np.testing.assert_array_equal(fm.knn(X, X[:200], 9).indices, firsts[kinds[:200]])


def test_an_index_keeps_codes_that_serve_any_later_queries(dtype, rng, switch):
    """They are chosen for queries near the rows, and then meet some between the groups and beyond them."""
    X = hard_rows("far groups", 900, 40, dtype, rng)
    switch(force=[S.BYTE_CODES], forbid=OTHER_SEARCHES)
    index = fm.neighbor_index(X)
    for queries, quantile in ((X[:99], 0.01), (X[:99] / 2, 0.3), (X[:99] * 1e4, 0.7)):
        D = fm.pairwise_distances(queries, X)
        radius = float(np.quantile(D, quantile))
        counts = np.diff(fm.radius_neighbors(index, queries, radius).indptr)
        np.testing.assert_array_equal(counts, (np.float64(radius) >= D).sum(axis=1))
        np.testing.assert_array_equal(fm.knn(index, queries, 3).indices, D.argsort(kind="stable")[:, :3])


def test_the_trial_takes_the_coarsest_codes_that_tell_rows_apart(dtype, rng):
    def chosen(X):
        coder = coder_for(X, X, Demand(pairs=1e10, rows=1e5))
        return coder.in_bytes, coder.directions is not None, bool(coder.shift.gulfs)

    has_bytes, round_ones = has_quick_bytes(np.empty(0, FLOAT32)), rng.normal(size=(3000, 256)).astype(dtype)
    assert chosen(round_ones) == (has_bytes, False, False)
    assert chosen(flat_rows(3000, 256, dtype, rng))[1:] == (True, False)
    assert chosen(hard_rows("far groups", 3000, 60, dtype, rng)) == (has_bytes, False, True)
    # Tight clusters that lie far apart, with no gulf in any one column.
    assert not chosen(round_ones[:, :60] + 60 * round_ones[rng.integers(5, size=3000), :60])[0]
    assert coder_for(round_ones, round_ones, Demand(pairs=1e3, rows=1e2))[1:] == (dtype, False, None)


def test_outlines_keep_the_lengths_of_their_rows(dtype, rng):
    X, axes = rng.normal(size=(50, 600)).astype(dtype), np.linalg.qr(rng.normal(size=(600, 47))).Q.T
    outlines = sketch.outlines_of(X, sketch.Basis(np.zeros(600, dtype), axes)).astype(float)
    np.testing.assert_allclose(outlines[:, :-1], X @ axes.T, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_allclose(*np.linalg.norm([np.c_[outlines, np.zeros((50, 552))], X], axis=2), 1e-5)
