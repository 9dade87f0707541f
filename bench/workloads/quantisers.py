"""Stacks of k-means problems, and clusters of bounded size."""

from dataclasses import replace

import numpy as np

import fastmix as fm

from ..harness.checks import NoWorse, SameScore
from ..harness.workload import EMBEDDINGS, FASHION_50, FINLAND, Workload, distinct_start, first
from .in_numpy import best_column_means
from .kmeans import mean_inertia


def mean_column_error(centers, stack, *_):
    return ((stack[:, :, None] - centers[:, None].astype(np.float64)) ** 2).min(axis=2).mean()


def ckwrap_each(stack, k):
    import ckwrap

    return np.array([ckwrap.ckmeans(column, k).centers for column in stack])


def columns(name, data, n, k, target=None, in_numpy=True):
    """The values are cut into groups of n, as a model's weights are."""
    return Workload(
        name,
        "Stacks of k-means problems",
        f"The optimum for each group of {n:,} values, k={k}: {data.title.removesuffix(', float32')}",
        lambda: (data.rows().astype(np.float64).reshape(-1, n), k),
        lambda stack, k: fm.kmeans_each(stack, k).centers,
        {"ckwrap": ckwrap_each} | ({"NumPy": best_column_means} if in_numpy else {}),
        SameScore("mean squared error", mean_column_error, 1e-8),
        target=target,
        real=data.real,
        tries_forms=False,
    )


def sub_vectors(X, m):
    return X.reshape(len(X), m, -1).swapaxes(0, 1)


def faiss_codebooks(X, m, bits):
    import faiss

    quantiser = faiss.ProductQuantizer(X.shape[1], m, bits)
    quantiser.cp.max_points_per_centroid = len(X)
    quantiser.train(X)
    return faiss.vector_to_array(quantiser.centroids).reshape(m, 2**bits, -1)


def mean_coding_error(codebooks, X, m, _):
    return sum(map(mean_inertia, codebooks, sub_vectors(X, m)))


def product_quantiser(name, data, m, bits, target=None):
    return Workload(
        name,
        "Stacks of k-means problems",
        f"A product quantiser of {m} parts, 25 iterations, k={2**bits}: {data.title}",
        lambda: (data.rows(), m, bits),
        lambda X, m, bits: fm.kmeans_each(sub_vectors(X, m), 2**bits, max_iter=25, tol=0, rng=0).centers,
        {"faiss": faiss_codebooks},
        NoWorse("mean squared error", mean_coding_error, 2e-3),
        target=target,
        real=data.real,
    )


def error_of_equal_clusters(labels, X, start):
    sizes = np.bincount(labels, minlength=len(start))
    means = np.array([X[labels == c].mean(axis=0) for c in range(len(start))])
    return ((X - means[labels]) ** 2).sum() / len(X) if np.ptp(sizes) <= 1 else np.nan


def equal_sizes(name, data, k, target=None):
    def by_fastmix(X, start):
        sizes = {"min_cluster_size": len(X) // k, "max_cluster_size": -(-len(X) // k)}
        return fm.kmeans(X, k, init=start, max_iter=10, tol=0, **sizes).labels

    def by_peer(X, start):
        from k_means_constrained import KMeansConstrained

        options = {"init": start.copy(), "n_init": 1, "max_iter": 10, "tol": 0}
        return KMeansConstrained(k, len(X) // k, -(-len(X) // k), **options).fit(X.copy()).labels_

    return Workload(
        name,
        "k-means of equal sizes",
        f"Lloyd with equal sizes, 10 iterations, k={k}: {data.title}",
        lambda: (X := data.rows(), distinct_start(X, k)),
        by_fastmix,
        {"k-means-constrained": by_peer},
        NoWorse("mean squared error", error_of_equal_clusters, 2e-3),
        target=target,
        real=data.real,
        tries_forms=False,
    )


WORKLOADS = [
    columns("each-columns", first(2304, EMBEDDINGS), 32, 4, 15),
    columns("each-columns-128", first(2304, EMBEDDINGS), 128, 16),
    columns("each-columns-4096", first(2304, EMBEDDINGS), 4096, 16, in_numpy=False),
    product_quantiser("each-product", first(65_536, EMBEDDINGS), 32, 8, 2.5),
    product_quantiser("each-product-4-bit", first(4096, EMBEDDINGS), 64, 4),
    equal_sizes("sizes-fashion-50", first(20_000, FASHION_50), 20, 20),
    # The two costs lead to different local optima here, and either may be the better.
    replace(equal_sizes("sizes-finland", FINLAND, 50), other_methods=("k-means-constrained",)),
]
