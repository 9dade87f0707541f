"""k-means. Contenders return their centres, which NumPy then scores."""

import warnings

import numpy as np

import fastmix as fm

from ..workload import Workload, blobs, iris, photo, uniform

SHAPES = {
    "photo": ("photo, k=128", photo, 128),
    "16": ("blobs(500,000, 16, 64)", lambda: blobs(500_000, 16, 64, np.float32), 64),
    "128": ("blobs(100,000, 128, 256)", lambda: blobs(100_000, 128, 256, np.float32), 256),
    "odd": ("blobs(200,000, 23, 37)", lambda: blobs(200_000, 23, 37, np.float32), 37),
    "uniform": ("uniform(200,000, 32), k=100", lambda: uniform(200_000, 32, np.float32), 100),
    "k2": ("uniform(1,000,000, 16), k=2", lambda: uniform(1_000_000, 16, np.float32), 2),
    "k4096": ("uniform(50,000, 256), k=4,096", lambda: uniform(50_000, 256, np.float32), 4096),
}


def mean_inertia(centers, X, *_):
    centers, total = np.asarray(centers, np.float64), 0.0
    for rows in np.array_split(X, len(X) // 4096 + 1):
        rows = rows.astype(np.float64)
        total += ((centers**2).sum(1) - 2 * rows @ centers.T).min(1).sum() + (rows**2).sum()
    return total / len(X)


def sklearn_centers(name, X, k, module="sklearn", **options):
    estimator = getattr(__import__(f"{module}.cluster", fromlist=[name]), name)
    with warnings.catch_warnings(action="ignore"):
        return estimator(k, random_state=0, **options).fit(X).cluster_centers_


def sklearn_seeds(X, k):
    from sklearn.cluster import kmeans_plusplus

    return kmeans_plusplus(X, k, random_state=0)[0]


def faiss_lloyd(X, start, iterations):
    import faiss

    options = {"niter": iterations, "max_points_per_centroid": len(X), "min_points_per_centroid": 1}
    model = faiss.Kmeans(X.shape[1], len(start), **options)
    model.train(X, init_centroids=start)
    return model.centroids


def row(name, description, data, ours, peers, target):
    return Workload(name, description, data, ours, peers, mean_inertia, "mean squared error", target)


def seeding(shape):
    description, data, k = SHAPES[shape]
    return row(
        f"seeding-{shape}",
        f"Greedy k-means++, float32: {description}",
        lambda: (data(), k),
        lambda X, k: fm.kmeans_plusplus(X, k, rng=0).centers,
        {"scikit-learn": sklearn_seeds},
        10,
    )


def lloyd(shape, target, iterations=30):
    description, data, k = SHAPES[shape]

    def started():
        X = data()
        return X, X[np.random.default_rng(0).choice(len(X), k, replace=False)]

    def like_sklearn(module):
        return lambda X, start: sklearn_centers(
            "KMeans", X, len(start), module, init=start, n_init=1, max_iter=iterations, tol=0
        )

    return row(
        f"lloyd-{shape}",
        f"Lloyd, float32, {iterations} iterations: {description}",
        started,
        lambda X, start: fm.kmeans(X, len(start), init=start, max_iter=iterations, tol=0).centers,
        {
            "faiss": lambda X, start: faiss_lloyd(X, start, iterations),
            "scikit-learn": like_sklearn("sklearn"),
            "intelex": like_sklearn("sklearnex"),
        },
        target,
    )


def minibatch(shape):
    description, data, k = SHAPES[shape]
    return row(
        f"minibatch-{shape}",
        f"Mini-batch, all defaults, float32: {description}",
        lambda: (data(), k),
        lambda X, k: fm.minibatch_kmeans(X, k, rng=0).centers,
        {"scikit-learn": lambda X, k: sklearn_centers("MiniBatchKMeans", X, k)},
        8,
    )


def separated_blobs(n, k):
    rng = np.random.default_rng(0)
    return rng.uniform(0, 14 * np.sqrt(k), (k, 2))[rng.integers(k, size=n)] + rng.normal(size=(n, 2))


WORKLOADS = [
    *map(seeding, ("photo", "16", "128")),
    lloyd("photo", 5),
    lloyd("16", 4),
    lloyd("128", 2.5),
    lloyd("odd", 4),
    lloyd("uniform", 1),
    lloyd("k2", 1),
    lloyd("k4096", 1, iterations=5),
    *map(minibatch, ("photo", "16", "128")),
    row(
        "kmeans-refine",
        "refine=True against 10 restarts: 7,500 x 2 in 50 separate clusters",
        lambda: (separated_blobs(7500, 50), 50),
        lambda X, k: fm.kmeans(X, k, refine=True, rng=0).centers,
        {"scikit-learn": lambda X, k: sklearn_centers("KMeans", X, k, n_init=10)},
        1,
    ),
    row(
        "kmeans-iris",
        "k-means, all defaults: iris, k=3",
        lambda: (iris(), 3),
        lambda X, k: fm.kmeans(X, k, rng=0).centers,
        {"scikit-learn": lambda X, k: sklearn_centers("KMeans", X, k)},
        3,
    ),
]
