"""How many true neighbours a vector index finds, by the way in which its quantisers were trained."""

import functools
import math
import time

import numpy as np
import pytest

import fastmix as fm

from .datasets import DataAbsent, built
from .harness.measure import with_peak_memory
from .workloads.quantisers import faiss_codebooks, sub_vectors

K, QUERIES, NEIGHBORS, PROBES, PARTS, BITS = 1024, 2000, 10, (8, 32), 32, 8
FEW = {"tol": 0, "rng": 0}


@functools.cache
def task():
    """The rows, the queries that are held out of them, and those queries' true neighbours."""
    try:
        rows = np.random.default_rng(0).permutation(built("embeddings"))
    except DataAbsent as reason:
        pytest.skip(str(reason))
    X, queries = rows[QUERIES:], rows[:QUERIES]
    return X, queries, fm.knn(X, queries, NEIGHBORS).indices


def quick(X, k):
    return fm.bisecting_kmeans(X, k, branches=math.isqrt(k), max_iter=4, **FEW)


def improved(X, k):
    return fm.kmeans(X, k, init=quick(X, k), max_iter=3, **FEW)


def by_faiss(X, k):
    model = pytest.importorskip("faiss").Kmeans(X.shape[1], k)
    model.train(X)
    return model.assign(X)[1], model.centroids


def by_recipe(recipe):
    return lambda X, k: ((fit := recipe(X, k)).labels, fit.centers)


def within(**sizes):
    return by_recipe(lambda X, k: fm.kmeans(X, k, init=improved(X, k), max_iter=3, **FEW, **sizes))


COARSE = {
    "Quick": by_recipe(quick),
    "Quick, then 3 iterations": by_recipe(improved),
    "15 iterations": by_recipe(functools.partial(fm.kmeans, max_iter=15, **FEW)),
    "The second, then 3 with at most 140 rows": within(max_cluster_size=140),
    "The second, then 3 with equal sizes": within(min_cluster_size=112, max_cluster_size=113),
    "faiss.Kmeans, its defaults": by_faiss,
}


def least_time(benchmark, train):
    time.sleep(0.2)  # A peer's threads spin for a while.
    answer = benchmark.pedantic(train, rounds=2)
    return answer, f"{benchmark.stats.stats.min:.2f} s"


@pytest.mark.parametrize("recipe", COARSE)
def test_coarse(benchmark, record, recipe):
    X, queries, truth = task()
    (labels, centers), seconds = least_time(benchmark, lambda: COARSE[recipe](X, K))
    cells, sizes = {"Time": seconds, "Memory": ""}, np.bincount(labels, minlength=K)
    if not recipe.startswith("faiss"):
        cells["Memory"] = f"{with_peak_memory(lambda: COARSE[recipe](X, K))[1] / 1e6:.0f} MB"
    cells["Largest list"] = f"{sizes.max():,}"
    for probes in PROBES:
        lists = fm.knn(centers, queries, probes).indices
        recall = (labels[truth][:, :, None] == lists[:, None]).any(axis=2).mean()
        cells[f"{probes} lists"] = f"{recall:.1%} of {sizes[lists].sum(axis=1).mean():,.0f}"
    record("coarse", Recipe=recipe, **cells)


def own_codebooks(X, m, bits):
    return fm.kmeans_each(sub_vectors(X, m), 2**bits, max_iter=25, **FEW).centers


@pytest.mark.parametrize(("name", "train"), [("kmeans_each", own_codebooks), ("faiss", faiss_codebooks)])
def test_product(benchmark, record, name, train):
    if name == "faiss":
        pytest.importorskip("faiss")
    X, queries, truth = task()
    codebooks, seconds = least_time(benchmark, lambda: train(X[:65_536], PARTS, BITS))
    parts = zip(codebooks, sub_vectors(X, PARTS), strict=True)
    decoded = np.hstack([centers[fm.assign(rows, centers).labels] for centers, rows in parts])
    found = fm.knn(decoded, queries, 10 * NEIGHBORS).indices
    recalls = {
        f"Among the first {count}": f"{(truth[:, :, None] == found[:, None, :count]).any(axis=2).mean():.1%}"
        for count in (NEIGHBORS, 10 * NEIGHBORS)
    }
    error = ((X - decoded) ** 2).sum(dtype=np.float64) / len(X)
    record("product", Codebooks=name, Time=seconds, **{"Mean squared error": f"{error:.4f}"}, **recalls)
