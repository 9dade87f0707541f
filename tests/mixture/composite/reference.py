"""Densities and updates from their definitions, for rows with gaps."""

import numpy as np
from scipy.stats import multivariate_normal

from ..reference import completed


def gaussian_logs(means, covariances, X):
    """(n, k), with missing cells left out."""
    logs, seen = np.zeros((len(X), len(means))), ~np.isnan(X)
    for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
        rows = (seen == pattern).all(axis=1)
        for c, (mean, matrix) in enumerate(zip(means, covariances, strict=True)):
            logs[rows, c] = multivariate_normal(mean[pattern], matrix[pattern][:, pattern]).logpdf(
                X[rows][:, pattern]
            )
    return logs


def gaussian_update(means, covariances, X, masses):
    """The next means and full covariances, given each row's mass in each component."""
    found = []
    for mean, matrix, own in zip(means, covariances, masses.T, strict=True):
        filled, doubts = X.copy(), np.zeros_like(matrix)
        for i in np.flatnonzero(np.isnan(X).any(axis=1)):
            filled[i], doubt = completed(mean, matrix, X[i])
            doubts += own[i] * doubt
        found.append(
            (np.average(filled, 0, own), np.cov(filled.T, aweights=own, bias=True) + doubts / own.sum())
        )
    return map(np.array, zip(*found, strict=True))


def with_gaps(X, share, rng):
    return np.where(rng.random(X.shape) < share, np.nan, X).astype(X.dtype)
