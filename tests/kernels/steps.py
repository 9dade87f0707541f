"""Sound arguments for each function of `fastmix.kernels`, by name."""

import numpy as np
from scipy.spatial.distance import cdist

OUTPUTS = {
    "whiten": ["whitenings"],
    "log_densities": ["out"],
    "kmeans_1d": ["labels", "centers"],
    "responsibilities": ["resp"],
    "sufficient_stats": ["counts", "sums", "scatter"],
    "nearest_center": ["labels", "squared"],
    "plusplus_update": ["closest"],
    "minibatch_update": ["centers", "counts"],
    "swap_gains": ["gains"],
    "expand_clusters": ["labels", "is_core"],
}


def covariances_for(k, d, rng, diagonal):
    factors = rng.normal(size=(k, d, d + 3))
    matrices = factors @ factors.swapaxes(1, 2) / d + 0.5 * np.eye(d)
    return matrices.diagonal(axis1=1, axis2=2).copy() if diagonal else matrices


def whitenings_of(covariances):
    return (
        covariances**-0.5
        if covariances.ndim == 2
        else np.tril(np.linalg.inv(np.linalg.cholesky(covariances)))
    )


def two_nearest(D, medoids):
    """Which medoid is nearest, how far it is, and how far the next is."""
    to_medoids = np.c_[D[:, medoids], np.full(len(D), np.inf, D.dtype)]
    ordered = np.sort(to_medoids, axis=1)
    return to_medoids.argmin(axis=1).astype(np.int32), ordered[:, 0].copy(), ordered[:, 1].copy()


def neighborhoods(near):
    return np.r_[0, near.sum(axis=1).cumsum()], np.ascontiguousarray(near.nonzero()[1])


def arguments_for(name, X, k, rng, sample_weight=None, diagonal=False):
    (n, d), dtype = X.shape, X.dtype
    centers, labels = X[rng.integers(n, size=k)], np.zeros(n, np.int32)
    size = float(np.abs(X).max()) + 1
    covariances = covariances_for(k, d, rng, diagonal) * size**2
    if name == "whiten":
        return {"covariances": covariances, "whitenings": np.zeros_like(covariances)}
    if name == "log_densities":
        model = {"means": centers.astype(float), "whitenings": whitenings_of(covariances)}
        return {"X": X, **model, "out": np.zeros((n, k), dtype)}
    if name == "kmeans_1d":
        own = {"x": X[:, 0].copy(), "centers": np.zeros(k, dtype), "labels": labels}
    elif name == "responsibilities":
        model = {"weights": rng.dirichlet(np.ones(k)), "means": centers.astype(float)}
        own = {"X": X, **model, "whitenings": whitenings_of(covariances), "resp": np.zeros((n, k), dtype)}
    elif name == "sufficient_stats":
        resp = (rng.dirichlet(np.ones(k), n) * (rng.random((n, k)) < rng.choice([0.05, 1]))).astype(dtype)
        sums = {"counts": np.zeros(k), "sums": np.zeros((k, d)), "scatter": np.zeros_like(covariances)}
        own = {"X": X, "resp": resp, **sums}
    elif name == "nearest_center":
        own = {"X": X, "centers": centers, "labels": labels, "squared": np.zeros(n, dtype)}
    elif name == "plusplus_update":
        own = {"X": X, "center": centers[0], "closest": np.full(n, np.inf, dtype)}
    elif name == "minibatch_update":
        own = {"X": X, "centers": centers, "counts": rng.integers(3, size=k) * 1.0}
    elif name == "swap_gains":
        D = cdist(X, X).astype(dtype)
        known = zip(("nearest", "to_nearest", "to_second"), two_nearest(D, np.arange(k)), strict=True)
        own = {"distances": D[-1], **dict(known), "gains": np.zeros(k)}
    else:
        D = cdist(X, X)
        indptr, indices = neighborhoods(np.quantile(D, min(1, 4 / n)) >= D)
        own = {"indptr": indptr, "indices": indices, "min_samples": 3}
        own |= {"labels": labels, "is_core": np.zeros(n, bool)}
    return own | {"sample_weight": sample_weight}
