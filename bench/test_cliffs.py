"""Each search on rows that are ordered or far apart, beside its time on plain ones."""

import signal
import time

import numpy as np
import pytest

import fastmix as fm

from .datasets import built
from .harness.measure import timed

BUDGET = 3


def normal(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


def shuffled(X):
    return np.random.default_rng(0).permutation(X)


def variants(X):
    """For each, the plain rows and the awkward ones."""
    apart, with_outlier = X.copy(), X.copy()
    apart[::2] += 1e10
    with_outlier[5] = 1e10
    track = (normal(*X.shape) + 0.5).cumsum(axis=0) * X.std()
    return {
        "Sorted": (X, X[X[:, 0].argsort()]),
        "One outlier": (X, with_outlier),
        "Two far groups": (X, apart),
        "A track in order": (shuffled(track), track),
    }


def typical_radius(X):
    return float(np.median(fm.knn(X, X[:200], 8).distances[:, -1]))


SEARCHES = {
    "knn": lambda X, _: fm.knn(X, None, 10),
    "knn, brute": lambda X, _: fm.knn(X, None, 10, algorithm="brute"),
    "radius_neighbors": lambda X, radius: fm.radius_neighbors(X, None, radius),
    "dbscan": fm.dbscan,
    "hdbscan": lambda X, _: fm.hdbscan(X, 10),
    "single linkage": lambda X, _: fm.linkage(X, "single"),
}
ROWS = {
    "normal(15,000, 16)": lambda: normal(15_000, 16),
    "15,000 rows of Fashion-50": lambda: built("fashion-50")[:15_000].copy(),
    "8,000 rows of Embeddings": lambda: built("embeddings")[:8000].astype(np.float64),
}


def seconds(call):
    return min(timed(call) for _ in range(3))


def interrupt_delay(call, after):
    handler, start = signal.signal(signal.SIGALRM, signal.default_int_handler), time.perf_counter()
    try:
        signal.setitimer(signal.ITIMER_REAL, after)
        while True:
            call()
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    finally:
        signal.signal(signal.SIGALRM, handler)


def compared(plain, awkward):
    """The ratio of their times as a cell, and how long Ctrl-C waits in the middle of the second."""
    usual, taken = seconds(plain), seconds(awkward)
    return f"{taken / usual:.1f}x" + " (missed)" * (taken > BUDGET * usual), interrupt_delay(
        awkward, taken / 2
    )


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("rows", ROWS)
def test_awkward_rows(benchmark, record, search, rows):
    X, run = ROWS[rows](), SEARCHES[search]

    def compare(plain, awkward):
        radius = typical_radius(plain)
        return compared(lambda: run(plain, radius), lambda: run(awkward, radius))

    found = benchmark.pedantic(lambda: {name: compare(*pair) for name, pair in variants(X).items()})
    cells = {name: ratio for name, (ratio, _) in found.items()}
    record(
        "cliffs",
        Search=f"{search}: {rows}",
        **cells,
        **{"Ctrl-C": f"{max(w for _, w in found.values()):.2f} s"},
    )


def tracks(gap):
    t = np.linspace(0, 0.4, 60_000)
    return np.r_[np.c_[t, 0.4 - t], np.c_[t, 0.4 - t] + gap]


CASES = {
    "dbscan of two dense tracks just out of reach, beside two far apart": (
        lambda X: fm.dbscan(X, 1),
        lambda: (tracks(5), tracks(0.71)),
    ),
    "hdbscan of normal(20,000, 3) with sizes of 1000, beside 10": (
        lambda given: fm.hdbscan(*given),
        lambda: [(normal(20_000, 3), size) for size in (10, 1000)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_other_cases(benchmark, record, case):
    run, (plain, awkward) = CASES[case][0], CASES[case][1]()
    ratio, wait = benchmark.pedantic(lambda: compared(lambda: run(plain), lambda: run(awkward)))
    record("cases", Case=case, Time=ratio, **{"Ctrl-C": f"{wait:.2f} s"})
