"""EM by its definition, in plain NumPy and SciPy."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import fastmix as fm

COVARIANCES = ["full", "tied", "diag", "spherical"]


def start_for(X, k, covariance):
    d = X.shape[1]
    unit = {
        "full": np.tile(np.eye(d), (k, 1, 1)),
        "tied": np.eye(d),
        "diag": np.ones((k, d)),
        "spherical": np.ones(k),
    }
    return fm.GaussianModel(np.full(k, 1 / k), np.nan_to_num(X[:k]), unit[covariance], covariance)


def log_joint(model, X):
    """Of each row's observed cells."""
    joint = np.tile(np.log(model.weights), (len(X), 1))
    patterns, members = np.unique(~np.isnan(X), axis=0, return_inverse=True)
    for p, seen in enumerate(patterns):
        rows = members.ravel() == p
        for c, (mean, matrix) in enumerate(zip(model.means, model.full_covariances, strict=True)):
            if seen.any():
                joint[rows, c] += multivariate_normal(mean[seen], matrix[np.ix_(seen, seen)]).logpdf(
                    X[rows][:, seen]
                )
    return joint


def posterior(model, X):
    joint = log_joint(model, X.astype(np.float64))
    density = logsumexp(joint, axis=1)
    return np.exp(joint - density[:, None]), density


def restrict(matrices, counts, covariance):
    """The maximiser of each covariance type, from the unconstrained ones."""
    variances = matrices.diagonal(axis1=1, axis2=2)
    tied = np.average(matrices, axis=0, weights=counts)
    return {"full": matrices, "tied": tied, "diag": variances, "spherical": variances.mean(axis=1)}[
        covariance
    ]


def completed(mean, matrix, row):
    """A row's conditional mean and covariance."""
    seen = ~np.isnan(row)
    gain = matrix[:, seen] @ np.linalg.inv(matrix[np.ix_(seen, seen)])
    return mean + gain @ (row[seen] - mean[seen]), matrix - gain @ matrix[seen]


def em_update(model, X):
    X, (resp, _) = X.astype(np.float64), posterior(model, X)
    means, matrices = [], []
    for mean, matrix, shares in zip(model.means, model.full_covariances, resp.T, strict=True):
        rows, doubt = X.copy(), np.zeros_like(matrix)
        for i in np.flatnonzero(np.isnan(X).any(axis=1)):
            rows[i], conditional = completed(mean, matrix, X[i])
            doubt += shares[i] * conditional
        means.append(np.average(rows, axis=0, weights=shares))
        matrices.append((((rows - means[-1]).T * shares) @ (rows - means[-1]) + doubt) / shares.sum())
    return (
        resp.mean(axis=0),
        np.array(means),
        restrict(np.array(matrices), resp.sum(axis=0), model.covariance),
    )


def assert_parameters(model, expected, tolerance):
    for found, wanted in zip((model.weights, model.means, model.covariances), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance)


def parameters(model):
    return model.weights, model.means, model.covariances
