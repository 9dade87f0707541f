"""Shapes that suit fastmix least: tiny, very wide, degenerate, or on one thread."""

import dataclasses

import numpy as np

import fastmix as fm

from ..workload import blobs
from . import hierarchy, kmeans, medoids, mixture, neighbors


def reshaped(like, name, description, data, peers=None, **changes):
    peers = {peer: like.peers[peer] for peer in peers or like.peers}
    return dataclasses.replace(
        like, name=f"edge-{name}", description=description, data=data, peers=peers, target=None, **changes
    )


def lloyd(name, n, d, k):
    def data():
        X = blobs(n, d, k, np.float32)
        return X, X[:k].copy()

    return reshaped(
        kmeans.lloyd("16", None, 10),
        f"lloyd-{name}",
        f"Lloyd, float32, 10 iterations: blobs({n:,}, {d:,}, {k})",
        data,
        ["faiss", "scikit-learn"],
    )


def em(name, n, d, k):
    like = mixture.same_start(name, n, d, k, "full", None)
    return reshaped(like, f"em-{name}", like.description, like.data)


def on_one_thread(run):
    def limited(*data):
        from threadpoolctl import threadpool_limits

        with fm.config(threads=1), threadpool_limits(1):
            return run(*data)

    return limited


def one_thread(like, name):
    peers = {peer: on_one_thread(run) for peer, run in like.peers.items() if peer != "intelex"}
    changed = dataclasses.replace(like, fastmix=on_one_thread(like.fastmix), peers=peers)
    return reshaped(changed, name, f"One thread. {like.description}", like.data)


def knn(name, n, m, d, peers):
    return neighbors.row(
        f"edge-knn-{name}", "Exact 10-NN", n, m, d, np.float32, neighbors.nearest, peers, None
    )


def scipy_500(X, queries):
    return neighbors.scipy_knn(X, queries, 500)


WORKLOADS = [
    em("d1", 100_000, 1, 3),
    em("d500", 3000, 500, 2),
    lloyd("d1", 300_000, 1, 5),
    lloyd("d1000", 10_000, 1000, 10),
    lloyd("k1", 300_000, 16, 1),
    lloyd("small", 1000, 2, 8),
    kmeans.row(
        "edge-bisecting",
        "Bisecting k-means: blobs(1,000, 2, 8)",
        lambda: (blobs(1000, 2, 8), 8),
        lambda X, k: fm.bisecting_kmeans(X, k, rng=0).centers,
        {"scikit-learn": lambda X, k: kmeans.sklearn_centers("BisectingKMeans", X, k, init="k-means++")},
        None,
    ),
    one_thread(kmeans.lloyd("odd", None), "one-thread"),
    knn("one", 100_000, 1, 16, {"faiss": neighbors.faiss_knn}),
    knn("twenty", 100_000, 20, 128, {"faiss": neighbors.faiss_knn}),
    knn("small", 1000, 1000, 2, {"pykdtree": neighbors.pykdtree_knn}),
    knn("d1", 50_000, 20_000, 1, {"pykdtree": neighbors.pykdtree_knn}),
    knn("d1000", 5000, 1000, 1000, {"faiss": neighbors.faiss_knn}),
    neighbors.row(
        "edge-knn-500",
        "Exact 500-NN",
        20_000,
        2000,
        3,
        np.float64,
        lambda X, queries: fm.knn(X, queries, 500).distances,
        {"SciPy": scipy_500},
        None,
    ),
    reshaped(
        medoids.WORKLOADS[0],
        "pam-tiny",
        "PAM on a precomputed matrix: blobs(300, 4, 5)",
        lambda: (fm.pairwise_distances(blobs(300, 4, 5)), 5),
    ),
    hierarchy.row("edge-linkage-tiny", "ward", 50, 4, hierarchy.BOTH, None),
    hierarchy.row("edge-linkage-d1000", "ward", 1500, 1000, hierarchy.BOTH, None),
]
