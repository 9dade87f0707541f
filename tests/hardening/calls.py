"""Every public function that takes rows, as a call of the rows alone.

Rows have three columns of small whole numbers, so that any dtype can hold them.
"""

import numpy as np
from scipy import sparse

import fastmix as fm

CENTERS = np.array([[1.0, 1, 1], [9, 9, 9]])
MODEL = fm.GaussianModel([0.5, 0.5], CENTERS, [4, 4], "spherical")
KNOWN = np.r_[CENTERS, CENTERS + 1]


def halves(X):
    return np.arange(np.shape(X)[0]) % 2


def chain(n):
    return sparse.eye(n, k=min(n, 1))


def highs(X):
    """Labels that follow the rows if those are repeated, where X is plain enough to tell."""
    is_plain = isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind == "f"
    return X[:, 0] > 6 if is_plain and len(set(X[:, 0] > 6)) == 2 else halves(X)


# Fits that take k, with options passed on.
FITS = {
    "gmm": fm.gmm,
    "gmm-refine": lambda X, k, **o: fm.gmm(X, k, refine=True, **o),
    "gmm-diag": lambda X, k, **o: fm.gmm(X, k, covariance="diag", **o),
    "gmm-EVE": lambda X, k, **o: fm.gmm(X, k, covariance="EVE", **o),
    "mixed_mixture": lambda X, k, **o: fm.mixed_mixture(X, k, missing="raise", **o),
    "bayesian_gmm": fm.bayesian_gmm,
    "student_mixture": fm.student_mixture,
    "categorical_mixture": fm.categorical_mixture,
    "poisson_mixture": fm.poisson_mixture,
    "bernoulli_mixture": lambda X, k, **o: fm.bernoulli_mixture(X, k, trials=1000, **o),
    "kmeans": fm.kmeans,
    "kmeans-refine": lambda X, k, **o: fm.kmeans(X, k, refine=True, **o),
    "minibatch_kmeans": fm.minibatch_kmeans,
    "bisecting_kmeans": fm.bisecting_kmeans,
    "kmedians": fm.kmedians,
    "pam": fm.pam,
    "pam-classic": lambda X, k, **o: fm.pam(X, k, method="pam", **o),
    "clara": fm.clara,
}

DISCRETE = ("bernoulli_mixture", "categorical_mixture", "poisson_mixture")

# Calls that take `sample_weight`.
WEIGHTED = {
    **{name: lambda X, fit=fit, **o: fit(X, np.int16(2), rng=0, **o) for name, fit in FITS.items()},
    "select_gmm": lambda X, **o: fm.select_gmm(X, [1, 2], covariances="diag", rng=0, **o).best,
    "gmm-noise": lambda X, **o: fm.gmm(X, 2, noise=True, init=highs(X) * 1, max_iter=3, tol=0, **o),
    "gmm-known": lambda X, **o: fm.gmm(X, 2, known=2 * highs(X) - 1, rng=0, **o),
    "e_step": lambda X, **o: fm.e_step(MODEL, X, **o),
    "sufficient_stats": lambda X, **o: fm.sufficient_stats(X, np.ones((len(halves(X)), 1)), **o),
    "online_em_step": lambda X, **o: fm.online_em_step(MODEL, X, **o),
    "q_function": lambda X, **o: fm.q_function(MODEL, X, np.full((len(halves(X)), 2), 0.5), **o),
    "lower_bound": lambda X, **o: fm.lower_bound(MODEL, X, np.full((len(halves(X)), 2), 0.5), **o),
    "bisecting_kmeans-wide": lambda X, **o: fm.bisecting_kmeans(X, 2, branches=3, rng=0, **o),
    "bisecting_kmeans-size": lambda X, **o: fm.bisecting_kmeans(X, 2, strategy="size", rng=0, **o),
    "kmeans_plusplus": lambda X, **o: fm.kmeans_plusplus(X, 2, rng=0, **o),
    "lloyd_step": lambda X, **o: fm.lloyd_step(X, CENTERS, **o),
    "minibatch_step": lambda X, **o: fm.minibatch_step(CENTERS, X, **o),
    "dbscan": lambda X, **o: fm.dbscan(X, 1.5, 4, **o),
    "hdbscan": lambda X, **o: fm.hdbscan(X, 4, **o),
    "mean_shift": lambda X, **o: fm.mean_shift(X, 3.3, **o),
    "knn_classify-midway": lambda X, **o: (
        fm.knn_classify(X, highs(X).astype(int), [[5.4, 5.5, 5.6]], 15, weights="distance", **o).probabilities
    ),
    "calinski_harabasz": lambda X, **o: fm.calinski_harabasz(X, highs(X), **o),
    "davies_bouldin": lambda X, **o: fm.davies_bouldin(X, highs(X), **o),
}

CALLS = {
    **WEIGHTED,
    "responsibilities": lambda X: fm.responsibilities(MODEL, X),
    "log_density": lambda X: fm.log_density(MODEL, X),
    "impute": lambda X: fm.impute(MODEL, X),
    "assign": lambda X: fm.assign(X, CENTERS),
    "assign-sized": lambda X: fm.assign(X, CENTERS + 3, min_cluster_size=len(halves(X)) // 2),
    "swap_cost": lambda X: fm.swap_cost(X, [0, 1], 0, 2),
    "clique": lambda X: fm.clique(X, 3, 0.1),
    "linkage-ward": fm.linkage,
    "linkage-single": lambda X: fm.linkage(X, "single"),
    "linkage-average": lambda X: fm.linkage(X, "average"),
    "linkage-sums": lambda X: fm.linkage(X, "average", metric="sqeuclidean"),
    "linkage-connected": lambda X: fm.linkage(X, connectivity=chain(len(halves(X)))),
    "linkage-connected-complete": lambda X: fm.linkage(X, "complete", connectivity=chain(len(halves(X)))),
    "hmm": lambda X: fm.hmm(X, 2, rng=0),
    "predict-hmm": lambda X: fm.predict(fm.HMMModel([1, 0], [[0.5, 0.5], [0, 1]], MODEL), X),
    "gmm-noise-searched": lambda X: fm.gmm(X, 2, noise=True, rng=0),
    "likelihood_ratio_test": lambda X: fm.likelihood_ratio_test(X, 1, 3, prior="auto", rng=0),
    "optics": lambda X: fm.optics(X, 4),
    "mean_shift-estimated": fm.mean_shift,
    "spectral": lambda X: fm.spectral(X, 2, rng=0),
    "dbcv": lambda X: fm.dbcv(X, halves(X)),
    "pairwise_distances-dtw": lambda X: fm.pairwise_distances(X, metric="dtw"),
    "responsibilities-hdbscan": lambda X: fm.responsibilities(fm.hdbscan(KNOWN, 2), X),
    "predict-optics": lambda X: fm.predict(fm.optics(KNOWN, 2), X, noise="nearest"),
    "knn": lambda X: fm.knn(X, None, np.uint8(2)),
    "knn-queries": lambda X: fm.knn(KNOWN, X, 2),
    "radius_neighbors": lambda X: fm.radius_neighbors(X, None, 1),
    "neighbor_index": lambda X: fm.knn(fm.neighbor_index(X, algorithm="tree"), None, 2),
    "knn_classify": lambda X: fm.knn_classify(X, halves(X), None, 3),
    "knn_classify-weighted": lambda X: fm.knn_classify(
        X, halves(X), None, 3, sample_weight=1 + halves(X) / 2
    ),
    "pairwise_distances": fm.pairwise_distances,
    "hopkins": lambda X: fm.hopkins(X, rng=0),
    "silhouette": lambda X: fm.silhouette(X, halves(X)),
    "predict-mixture": lambda X: fm.predict(MODEL, X),
    "predict-kmeans": lambda X: fm.predict(fm.kmeans(KNOWN, 2, rng=0), X),
    "outlier_score-pam": lambda X: fm.outlier_score(fm.pam(KNOWN, 2, rng=0), X),
    "outlier_score-dbscan": lambda X: fm.outlier_score(fm.dbscan(KNOWN, 2, 2), X),
    "outlier_score-hdbscan": lambda X: fm.outlier_score(fm.hdbscan(KNOWN, 2), X),
}

# On 400,000 rows of 30 features, each would take minutes.
LONG_CALLS = [
    lambda X: fm.gmm(X, 9, init="random", tol=0, max_iter=len(X) // 100),
    lambda X: fm.kmeans(X, len(X) // 20),
    lambda X: fm.kmeans(X, len(X) // 250, init="random", max_cluster_size=251),
    lambda X: fm.kmeans_each(np.broadcast_to(X[:2000], (len(X) // 20, *X[:2000].shape)), 50),
    lambda X: fm.pam(X, 5),
    lambda X: fm.dbscan(X, 4),
    lambda X: fm.hdbscan(X),
    lambda X: fm.knn(X, None, 2),
    lambda X: fm.linkage(X),
    lambda X: fm.linkage(X, "single"),
    lambda X: fm.silhouette(X, X[:, 0] > 0),
    lambda X: fm.hmm(X[:, :2], 3, init="random", lengths=[len(X) // 2] * 2, tol=0, max_iter=len(X) // 100),
    lambda X: fm.bootstrap(fm.gmm(X[:, :2], 1), X[:, :2], len(X) // 4),
    lambda X: fm.likelihood_ratio_test(X[:300, 0], 1, len(X)),
    lambda X: fm.optics(X),
    lambda X: fm.mean_shift(X, 7),
    lambda X: fm.spectral(X, 5),
    lambda X: fm.dbcv(X, X[:, 0] > 0),
    lambda X: fm.knn(X, None, 2, metric="dtw"),
    lambda X: fm.linkage(X, "average", metric="cosine"),
    lambda X: fm.linkage(
        X, connectivity=sparse.coo_array(([1] * len(X), ([0] * len(X), range(len(X)))), (len(X),) * 2)
    ),
    lambda X: fm.responsibilities(fm.hdbscan(np.sign(X[::4, 0]) + X[::4, 1] / 9, len(X) // 40, 5), X[:, 0]),
]

# Their memory is linear in the rows, but on a few features it is more than the rows themselves take.
LINEAR_CALLS = [
    *(lambda X, fit=fit: fit(X, 2) for name, fit in FITS.items() if name not in DISCRETE),
    lambda X: fm.dbscan(X, 0.01),
    lambda X: fm.hdbscan(X),
    lambda X: fm.linkage(X),
    lambda X: fm.linkage(X, "single"),
    lambda X: fm.silhouette(X, X[:, 0] > 0.5),
    lambda X: fm.gmm(X, 2, noise=True),
    lambda X: fm.hmm(X, 2),
    lambda X: fm.optics(X),
    lambda X: fm.mean_shift(X),
    lambda X: fm.spectral(X, 2),
    lambda X: fm.dbcv(X, X[:, 0] > 0.5),
    lambda X: fm.linkage(X, "average", metric="sqeuclidean"),
]


def rows(n=60):
    rng = np.random.default_rng(0)
    return rng.integers(4, size=(n, 3)) + 8.0 * (np.arange(n)[:, None] % 2)


def skewed_rows(name, dtype):
    """Two groups for the call of this name: counts, or multiples of a step that no sum holds exactly."""
    rng = np.random.default_rng(0)
    X = rng.poisson(np.array([[2, 30, 9], [20, 4, 12]])[rng.integers(2, size=700)]).astype(dtype)
    return X if "mixture" in name and "student" not in name else X * dtype(0.37)
