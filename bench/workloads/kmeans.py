"""k-means. Contenders return their centres, which NumPy then scores."""

import contextlib
import importlib
import io
import math
from dataclasses import replace

import numpy as np

import fastmix as fm

from ..datasets import built
from ..harness.checks import NoWorse, SameScore
from ..harness.forms import peer_threads
from ..harness.workload import (
    BIRCH,
    EMBEDDINGS,
    FASHION,
    FASHION_50,
    FLOW,
    IRIS,
    PENDIGITS,
    PHOTO,
    Data,
    Workload,
    blob_data,
    distinct_start,
    in_float32,
    in_float64,
    uniform_data,
)


def mean_inertia(centers, X, *_):
    origin = X[0].astype(np.float64)  # Near the rows, so that no digits cancel.
    centers, total = centers - origin, 0.0
    for rows in np.array_split(X, len(X) // 4096 + 1):
        rows = rows - origin
        total += ((centers**2).sum(1) - 2 * rows @ centers.T).min(1).sum() + (rows**2).sum()
    return total / len(X)


def no_worse_inertia(tolerance):
    return NoWorse("mean squared error", mean_inertia, tolerance)


SAME_INERTIA = SameScore("mean squared error", mean_inertia, 2e-3)


def sklearn_centers(name, X, k, module="sklearn", **options):
    estimator = getattr(importlib.import_module(f"{module}.cluster"), name)
    return estimator(k, random_state=0, **options).fit(X).cluster_centers_


def sklearn_seeds(X, k):
    from sklearn.cluster import kmeans_plusplus

    return kmeans_plusplus(X, k, random_state=0)[0]


def onedal_seeds(X, k):
    import daal4py

    precision = "float" if X.dtype == np.float32 else "double"
    options = {"method": "plusPlusDense", "nTrials": 2 + int(math.log(k)), "fptype": precision}
    return daal4py.kmeans_init(k, **options).compute(X).centroids


def faiss_by_default(X, k):
    """It fits a sample, and is then asked for every row's label, which fastmix gives too."""
    import faiss

    model = faiss.Kmeans(X.shape[1], k)
    model.train(X)
    model.assign(X)
    return model.centroids


def faiss_centers(name, X, k, iterations, **start):
    import faiss

    options = {"niter": iterations, "max_points_per_centroid": len(X), "min_points_per_centroid": 1}
    model = getattr(faiss, name)(X.shape[1], k, **options)
    model.train(X, **{option: np.asarray(value, np.float32) for option, value in start.items()})
    return model.centroids


def superkmeans_centers(X, k, **options):
    from superkmeans import SuperKMeans

    every_row = {"sampling_fraction": 1.0, "max_points_per_cluster": 10**6}
    return SuperKMeans(k, X.shape[1], n_threads=peer_threads(), **every_row, **options).train(X)


def large_k_peers(iterations):
    """These prune approximately, and draw their own random rows to start from."""
    flat = {"hierarchical": False, "iters": iterations, "early_termination": False}
    return {
        "superkmeans": lambda X, k: superkmeans_centers(X, k, **flat),
        "faiss, SuperKmeans": lambda X, k: faiss_centers("SuperKmeans", X, k, iterations),
    }


def row(name, job, work, data, k, **fields):
    description = f"{work}, k={k:,}: {data.title}"
    return Workload(name, job, description, lambda: (data.rows(), k), real=data.real, **fields)


def seeding(name, data, k, target=None, tolerance=0.03):
    return row(
        name,
        "k-means++ seeding",
        "Greedy k-means++",
        data,
        k,
        fastmix=lambda X, k: fm.kmeans_plusplus(X, k, rng=0).centers,
        peers={"scikit-learn": sklearn_seeds, "oneDAL": onedal_seeds},
        check=no_worse_inertia(tolerance),
        target=target,
    )


def lloyd(name, data, k, target=None, iterations=30, check=SAME_INERTIA):
    def like_sklearn(module):
        return lambda X, start: sklearn_centers(
            "KMeans", X, len(start), module, init=start, n_init=1, max_iter=iterations, tol=0
        )

    plain = row(
        name,
        "Lloyd's k-means",
        f"Lloyd, {iterations} iterations",
        data,
        k,
        fastmix=lambda X, start: fm.kmeans(X, len(start), init=start, max_iter=iterations, tol=0).centers,
        peers={
            "faiss": lambda X, start: faiss_centers(
                "Kmeans", X, len(start), iterations, init_centroids=start
            ),
            "scikit-learn": like_sklearn("sklearn"),
            "intelex": like_sklearn("sklearnex"),
        },
        check=check,
        target=target,
    )
    return replace(plain, data=lambda: (X := data.rows(), distinct_start(X, k)))


def lloyd_in_float64(name, data, k, **options):
    """faiss has only float32."""
    plain = lloyd(name, in_float64(data), k, **options)
    return replace(plain, peers={peer: run for peer, run in plain.peers.items() if peer != "faiss"})


def large_lloyd(name, data, k, target):
    plain = lloyd(name, data, k, target, iterations=15, check=no_worse_inertia(2e-3))
    unstarted = {
        peer: lambda X, start, run=run: run(X, len(start)) for peer, run in large_k_peers(15).items()
    }
    return replace(plain, peers=plain.peers | unstarted)


def faiss_labels(X, centers):
    import faiss

    return faiss.knn(X, centers, 1)[1][:, 0]


def numpy_labels(X, centers):
    halves = (centers**2).sum(axis=1) / 2
    blocks = np.array_split(X, len(X) // 1024 + 1)
    return np.concatenate(
        [np.subtract(P := rows @ centers.T, halves, out=P).argmax(axis=1) for rows in blocks]
    )


def mean_error_of_labels(labels, X, centers):
    return ((X - centers[labels]) ** 2).sum(dtype=np.float64) / len(X)


def assignment(name, data, k, more_peers):
    """To centres that three iterations have left. Contenders return labels."""

    def with_centers():
        X = data.rows()
        return X, fm.kmeans(X, k, init=distinct_start(X, k), max_iter=3, tol=0).centers

    plain = row(
        name,
        "Nearest centre",
        "Each row's nearest centre",
        data,
        k,
        fastmix=lambda X, centers: fm.assign(X, centers).labels,
        peers={"NumPy": numpy_labels} | more_peers,
        check=SameScore("mean squared error", mean_error_of_labels, 1e-5),
    )
    return replace(plain, data=with_centers)


def seeded_lloyd(name, data, k, target):
    """scikit-learn is left out, as its k-means++ takes minutes at this size."""
    plain_faiss = {"faiss": lambda X, k: faiss_centers("Kmeans", X, k, 15)}
    return row(
        name,
        "k-means, default start",
        "Each library's default start, and 15 iterations",
        data,
        k,
        fastmix=lambda X, k: fm.kmeans(X, k, max_iter=15, tol=0, rng=0).centers,
        peers=large_k_peers(15) | plain_faiss,
        check=no_worse_inertia(2e-3),
        target=target,
    )


def default_fit(name, data, k, target=None):
    return row(
        name,
        "k-means, default start",
        "k-means, all defaults",
        data,
        k,
        fastmix=lambda X, k: fm.kmeans(X, k, rng=0).centers,
        peers={
            "scikit-learn": lambda X, k: sklearn_centers("KMeans", X, k),
            "intelex": lambda X, k: sklearn_centers("KMeans", X, k, "sklearnex"),
        },
        check=no_worse_inertia(0.05),
        target=target,
    )


def minibatch(name, data, k, more_peers):
    return row(
        name,
        "Mini-batch k-means",
        "Mini-batch, all defaults",
        data,
        k,
        fastmix=lambda X, k: fm.minibatch_kmeans(X, k, rng=0).centers,
        peers={"scikit-learn": lambda X, k: sklearn_centers("MiniBatchKMeans", X, k)} | more_peers,
        check=no_worse_inertia(0.02),
        other_methods=("faiss",),
    )


def quick_fit(name, data, k, target=None, relabel=False):
    """The fit that docs/choosing.md suggests for a vector index. The peer returns only centres."""
    options = {"branches": math.isqrt(k), "max_iter": 4, "tol": 0, "relabel": relabel, "rng": 0}
    return row(
        name,
        "k-means, quickest fit",
        "Wide splits, 4 iterations each" + ", then each row's nearest centre" * relabel,
        data,
        k,
        fastmix=lambda X, k: fm.bisecting_kmeans(X, k, **options).centers,
        peers=HIERARCHICAL,
        check=no_worse_inertia(0),
        target=target,
    )


def sparsekmeans_centers(X, k):
    from sparsekmeans import LloydKmeans

    model = LloydKmeans(n_clusters=k, max_iter=20, tol=0, n_threads=peer_threads(), random_state=0)
    with contextlib.redirect_stdout(io.StringIO()):
        model.fit(X)
    return model.centroids.to_dense(0)


def mean_sparse_inertia(centers, X, *_):
    return (((centers**2).sum(1) - 2 * (X @ centers.T)).min(1).sum() + (X.data**2).sum()) / X.shape[0]


def ckwrap_centers(X, k):
    import ckwrap

    return ckwrap.ckmeans(X[:, 0], k).centers[:, None]


def exact_1d(name, data, k, target=None):
    return row(
        name,
        "Exact 1-D k-means",
        "The optimum for one column",
        data,
        k,
        fastmix=lambda X, k: fm.kmeans_1d(X, k).centers,
        peers={"ckwrap": ckwrap_centers},
        check=SameScore("mean squared error", mean_inertia, 1e-8),
        target=target,
    )


def separated_blobs(n, k):
    rng = np.random.default_rng(0)
    return rng.uniform(0, 14 * np.sqrt(k), (k, 2))[rng.integers(k, size=n)] + rng.normal(size=(n, 2))


def blobs32(n, d, k):
    """The data, and its number of clusters."""
    return blob_data(n, d, k, np.float32), k


# At a large k its sample is all the rows, and the Lloyd rows have it.
ON_A_SAMPLE = {"faiss": faiss_by_default}
HIERARCHICAL = {"superkmeans, hierarchical": lambda X, k: superkmeans_centers(X, k, hierarchical=True)}

WORKLOADS = [
    seeding("seeding-photo", PHOTO, 128),
    seeding("seeding-fashion-50", in_float32(FASHION_50), 256),
    seeding("seeding-16", *blobs32(500_000, 16, 64)),
    seeding("seeding-128", *blobs32(100_000, 128, 256)),
    assignment("assign-fashion", FASHION, 1024, {"faiss": faiss_labels}),
    assignment("assign-embeddings", EMBEDDINGS, 1024, {"faiss": faiss_labels}),
    assignment("assign-embeddings-float64", in_float64(EMBEDDINGS), 1024, {}),
    large_lloyd("lloyd-fashion", FASHION, 1024, 4),
    large_lloyd("lloyd-embeddings", EMBEDDINGS, 1024, 4),
    lloyd("lloyd-fashion-50", in_float32(FASHION_50), 256),
    # Many colours are as near to two centres, and rounding sends the libraries different ways.
    lloyd("lloyd-photo", PHOTO, 128, 5, check=replace(SAME_INERTIA, tolerance=0.02)),
    lloyd("lloyd-pendigits", in_float32(PENDIGITS), 10),
    lloyd("lloyd-16", *blobs32(500_000, 16, 64), 4),
    lloyd("lloyd-128", *blobs32(100_000, 128, 256), 2.5),
    lloyd("lloyd-odd", *blobs32(200_000, 23, 37), 4),
    replace(
        lloyd("lloyd-one-thread", *blobs32(200_000, 23, 37)),
        description="Lloyd on one thread, 30 iterations, k=37: blobs(200,000, 23, 37), float32",
        threads=1,
    ),
    lloyd_in_float64("lloyd-fashion-50-float64", FASHION_50, 256),
    lloyd_in_float64("lloyd-photo-float64", PHOTO, 128, check=replace(SAME_INERTIA, tolerance=0.02)),
    lloyd_in_float64("lloyd-16-float64", *blobs32(500_000, 16, 64)),
    lloyd("lloyd-birch1", in_float32(BIRCH), 100),
    lloyd("lloyd-uniform", uniform_data(200_000, 32), 100, 1),
    lloyd("lloyd-k2", uniform_data(1_000_000, 16), 2, 1),
    lloyd("lloyd-k4096", uniform_data(50_000, 256), 4096, 1, iterations=5),
    lloyd("lloyd-d1", *blobs32(300_000, 1, 5), iterations=10),
    lloyd("lloyd-d1000", *blobs32(10_000, 1000, 10), iterations=10),
    lloyd("lloyd-k1", *blobs32(300_000, 16, 1), iterations=10),
    lloyd("lloyd-small", *blobs32(1000, 2, 8), iterations=10),
    seeded_lloyd("kmeans-fashion", FASHION, 1024, 1.5),
    seeded_lloyd("kmeans-embeddings", EMBEDDINGS, 1024, 4),
    default_fit("kmeans-fashion-50", FASHION_50, 10),
    default_fit("kmeans-iris", IRIS, 3, 3),
    row(
        "kmeans-refine",
        "k-means, default start",
        "refine=True against 10 restarts",
        Data("50 separate clusters", lambda: separated_blobs(7500, 50)),
        50,
        fastmix=lambda X, k: fm.kmeans(X, k, refine=True, rng=0).centers,
        peers={"scikit-learn": lambda X, k: sklearn_centers("KMeans", X, k, n_init=10)},
        check=no_worse_inertia(2e-3),
        target=1,
    ),
    row(
        "kmeans-bisecting",
        "k-means, default start",
        "Bisecting k-means",
        *blobs32(1000, 2, 8),
        fastmix=lambda X, k: fm.bisecting_kmeans(X, k, rng=0).centers,
        peers={"scikit-learn": lambda X, k: sklearn_centers("BisectingKMeans", X, k, init="k-means++")},
        # Seeds differ by this much on so few rows.
        check=no_worse_inertia(0.1),
    ),
    quick_fit("quick-fashion", FASHION, 1024, 1.5),
    quick_fit("quick-embeddings", EMBEDDINGS, 1024, 1.5),
    quick_fit("quick-embeddings-relabelled", EMBEDDINGS, 1024, 1.3, relabel=True),
    quick_fit("quick-fashion-8192", FASHION, 8192),
    quick_fit("quick-embeddings-8192", EMBEDDINGS, 8192, 1.3),
    row(
        "kmeans-glosses",
        "Sparse k-means",
        "Each library's default start, and 20 iterations",
        Data("Glosses, sparse", lambda: built("glosses"), real=True),
        100,
        fastmix=lambda X, k: fm.kmeans(X, k, max_iter=20, tol=0, rng=0).centers,
        peers={
            "sparsekmeans": sparsekmeans_centers,
            "scikit-learn": lambda X, k: sklearn_centers("KMeans", X, k, max_iter=20, tol=0),
        },
        check=NoWorse("mean squared error", mean_sparse_inertia, 2e-3),
        target=10,
        tries_forms=False,
    ),
    exact_1d("kmeans-1d", blob_data(500_000, 1, 16), 16, 3),
    exact_1d(
        "kmeans-1d-flow", Data("the first channel of Flow", lambda: FLOW.rows()[:, :1].copy(), real=True), 16
    ),
    minibatch("minibatch-fashion", FASHION, 1024, HIERARCHICAL),
    minibatch("minibatch-embeddings", EMBEDDINGS, 1024, HIERARCHICAL),
    minibatch("minibatch-photo", PHOTO, 128, ON_A_SAMPLE),
    minibatch("minibatch-16", *blobs32(500_000, 16, 64), ON_A_SAMPLE),
    minibatch("minibatch-128", *blobs32(100_000, 128, 256), ON_A_SAMPLE),
]
