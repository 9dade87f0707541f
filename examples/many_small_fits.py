"""Write EM as one Numba function over `fastmix.kernels`, and fit 10,000 small groups in parallel."""

import numba
import numpy as np

import fastmix as fm
from fastmix import kernels


@numba.njit(cache=True)
def fit_in_place(X, weights, means, covariances, max_iter, tol, reg_covar):
    """Run EM from the given parameters, and return the log-likelihood of the final ones."""
    (n, d), k = X.shape, len(weights)
    resp, whitenings = np.empty((n, k), X.dtype), np.empty((k, d, d))
    counts, sums, scatter = np.empty(k), np.empty((k, d)), np.empty((k, d, d))
    log_likelihood = -np.inf
    for iteration in range(max_iter + 1):
        kernels.whiten(covariances, whitenings)
        previous = log_likelihood
        log_likelihood = kernels.responsibilities(X, weights, means, whitenings, resp)
        if iteration == max_iter or abs(log_likelihood - previous) < tol * n:
            break
        kernels.sufficient_stats(X, resp, counts, sums, scatter)
        for c in range(k):
            weights[c] = counts[c] / n
            for a in range(d if counts[c] > 0 else 0):  # An empty component stays where it is.
                means[c, a] = sums[c, a] / counts[c]
                for b in range(d):
                    covariances[c, a, b] = scatter[c, a, b] / counts[c] + (reg_covar if a == b else 0)
    return log_likelihood


@numba.njit(cache=True, parallel=True)
def fit_groups(groups, weights, means, covariances, max_iter, tol, reg_covar):
    """The same for each group. A group that a kernel refuses, for a NaN perhaps, gets NaN."""
    log_likelihoods = np.empty(len(groups))
    for g in numba.prange(len(groups)):
        log_likelihoods[g] = fit_or_nan(
            groups[g], weights[g], means[g], covariances[g], max_iter, tol, reg_covar
        )
    return log_likelihoods


@numba.njit(cache=True)
def fit_or_nan(X, weights, means, covariances, max_iter, tol, reg_covar):
    try:  # Numba cannot pass an exception out of a parallel loop intact.
        return fit_in_place(X, weights, means, covariances, max_iter, tol, reg_covar)
    except Exception:
        return np.nan


def starts_for(groups):
    """Two equal components for each group, at its rows of least and greatest first column."""
    count, _, d = groups.shape
    ends = np.stack([groups[:, :, 0].argmin(axis=1), groups[:, :, 0].argmax(axis=1)], axis=1)
    means = np.take_along_axis(groups, ends[:, :, None], axis=1).astype(np.float64)
    variances = groups.var(axis=1, dtype=np.float64)[:, None, :, None]
    return np.full((count, 2), 0.5), means, np.repeat(variances * np.eye(d), 2, axis=1)


def main():
    rng = np.random.default_rng(0)
    groups = rng.normal(size=(10_000, 100, 2)) + 4 * (rng.random((10_000, 100, 1)) < 0.3)

    weights, means, covariances = (part[0] for part in starts_for(groups))
    start = fm.GaussianModel(weights, means, covariances)
    fit = fm.gmm(groups[0], 2, init=start, max_iter=10, tol=0, reg_covar=1e-6)
    own = fit_in_place(groups[0], weights, means, covariances, 10, 0.0, 1e-6)
    print(f"log-likelihood of one group: {own:.6f} from this loop, {fit.log_likelihood:.6f} from gmm")

    weights, means, covariances = starts_for(groups)
    fit_groups(groups, weights, means, covariances, 100, 1e-4, 1e-6)
    print(f"median weight of the upper component over {len(groups):,} groups: {np.median(weights[:, 1]):.2f}")


if __name__ == "__main__":
    main()
