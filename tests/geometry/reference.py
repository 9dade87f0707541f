"""Each metric by SciPy, or by its definition, and rows inside its domain."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

SYMMETRIC = [
    *(
        {"metric": name}
        for name in ["euclidean", "sqeuclidean", "manhattan", "chebyshev", "cosine", "correlation"]
    ),
    *({"metric": name} for name in ["jaccard", "hamming", "hellinger", "haversine", "alpha"]),
    {"metric": "minkowski", "p": 3},
    {"metric": "minkowski", "p": 0.7},
    {"metric": "dtw"},
    {"metric": "dtw", "window": 1},
]
ASYMMETRIC = [{"metric": "kl"}, *({"metric": "alpha", "alpha": alpha} for alpha in (-1, 0, 0.3, 2))]


def metric_id(options):
    return "-".join(map(str, options.values()))


def rows_for(options, n, d, rng, dtype=np.float64):
    metric = options["metric"]
    if metric in ("hellinger", "kl", "alpha"):
        return rng.dirichlet(np.full(d, 2), n).astype(dtype)
    if metric == "haversine":
        return rng.uniform([-1.5, -3], [1.5, 3], (n, 2)).astype(dtype)
    return (
        rng.integers(3, size=(n, d)) if metric in ("jaccard", "hamming") else rng.normal(size=(n, d))
    ).astype(dtype)


def warped(X, Y, window):
    d = X.shape[1]
    barred = np.full((len(X), len(Y)), np.inf, X.dtype)
    above = [np.zeros_like(barred)] + [barred] * d
    for s in range(d):
        cells = [barred] * (d + 1)
        for t in range(d):
            if window is None or abs(s - t) <= window:
                best = np.minimum(np.minimum(above[t], above[t + 1]), cells[t])
                cells[t + 1] = best + np.subtract.outer(X[:, s], Y[:, t]) ** 2
        above = cells
    return np.sqrt(above[-1])


def distances(X, Y, metric="euclidean", p=None, alpha=0.5, window=None):
    X, Y = X.astype(np.float64), Y.astype(np.float64)
    if metric == "dtw":
        return warped(X, Y, window)
    a, b = X[:, None], Y[None]
    if metric == "hellinger":
        return cdist(np.sqrt(X), np.sqrt(Y)) / np.sqrt(2)
    if metric == "kl" or (metric == "alpha" and alpha in (0, 1)):
        return (rel_entr(b, a) if alpha == 0 else rel_entr(a, b)).sum(axis=2)
    if metric == "alpha":
        return (1 - (a**alpha * b ** (1 - alpha)).sum(axis=2)) / (alpha * (1 - alpha))
    if metric == "haversine":
        halves = np.sin((a - b) / 2) ** 2
        return 2 * np.arcsin(np.sqrt(halves[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * halves[..., 1]))
    if metric == "jaccard":
        return cdist(X != 0, Y != 0, metric)
    return cdist(X, Y, metric.replace("manhattan", "cityblock"), **({"p": p} if p else {}))
