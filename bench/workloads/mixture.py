"""EM. Contenders return their parameters, which NumPy then scores."""

import functools
import warnings

import numpy as np

import fastmix as fm

from ..workload import Workload, blobs, iris

ITERATIONS = 10


def mean_log_likelihood(parameters, X, *_):
    """Of (weights, means, covariances), on up to 20,000 rows; covariances may be diagonals."""
    X, terms = X[:: len(X) // 20_000 + 1], []
    for weight, mean, covariance in zip(*parameters, strict=True):
        factor = np.linalg.cholesky(np.diag(covariance) if covariance.ndim == 1 else covariance)
        whitened = np.linalg.solve(factor, (X - mean).T)
        terms.append(np.log(weight) - np.log(factor.diagonal()).sum() - (whitened**2).sum(0) / 2)
    return np.logaddexp.reduce(terms).mean() - X.shape[1] * np.log(2 * np.pi) / 2


def parameters_of(model):
    return (
        model.weights,
        model.means,
        model.full_covariances if model.covariance == "tied" else model.covariances,
    )


def started(n, d, k, covariance, dtype=np.float64):
    """Rows, and a start with the first k as its means and unit covariances."""
    X = blobs(n, d, k, dtype)
    unit = {"diag": np.ones((k, d)), "tied": np.eye(d), "full": np.tile(np.eye(d), (k, 1, 1))}[covariance]
    return X, fm.GaussianModel(np.full(k, 1 / k), X[:k], unit, covariance)


def from_start(X, start, **options):
    fit = fm.gmm(X, len(start.weights), init=start, reg_covar=1e-6, max_iter=ITERATIONS, tol=0, **options)
    return parameters_of(fit.model)


def sklearn_fit(X, k, **options):
    from sklearn.mixture import GaussianMixture

    with warnings.catch_warnings(action="ignore"):
        fit = GaussianMixture(k, random_state=0, **options).fit(X)
    return (
        fit.weights_,
        fit.means_,
        [fit.covariances_] * k if fit.covariance_type == "tied" else fit.covariances_,
    )


def sklearn_from_start(X, start):
    given = {"weights_init": start.weights, "means_init": start.means, "precisions_init": start.covariances}
    options = {
        "covariance_type": start.covariance,
        "init_params": "random_from_data",
        "max_iter": ITERATIONS,
        "tol": 0,
    }
    return sklearn_fit(X, len(start.weights), **given, **options)


def pomegranate_from_start(X, start):
    import torch
    from pomegranate.distributions import Normal
    from pomegranate.gmm import GeneralMixtureModel

    weights, means, covariances = (torch.tensor(a.astype(X.dtype)) for a in parameters_of(start))
    parts = [Normal(m, c, covariance_type=start.covariance) for m, c in zip(means, covariances, strict=True)]
    model = GeneralMixtureModel(parts, weights, max_iter=ITERATIONS, tol=0).fit(torch.from_numpy(X))
    fitted = [np.array([getattr(part, name).numpy() for part in parts]) for name in ("means", "covs")]
    return model.priors.numpy(), *fitted


def same_start(name, n, d, k, covariance, target, dtype=np.float64):
    return Workload(
        name=name,
        description=f"EM, {covariance}, {ITERATIONS} iterations: blobs({n:,}, {d}, {k})"
        + ", float32" * (dtype == np.float32),
        data=functools.partial(started, n, d, k, covariance, dtype),
        fastmix=from_start,
        # pomegranate takes minutes over the diagonal row.
        peers={"scikit-learn": sklearn_from_start}
        | ({"pomegranate": pomegranate_from_start} if covariance == "full" else {}),
        quality=mean_log_likelihood,
        quality_name="mean log-likelihood",
        target=target,
    )


def default_fit(name, description, data, k, target):
    return Workload(
        name=name,
        description=f"Gaussian mixture, all defaults: {description}",
        data=lambda: (data(),),
        fastmix=lambda X: parameters_of(fm.gmm(X, k, rng=0).model),
        peers={"scikit-learn": lambda X: sklearn_fit(X, k)},
        quality=mean_log_likelihood,
        quality_name="mean log-likelihood",
        target=target,
    )


def coins(n, d, k):
    rng = np.random.default_rng(0)
    X = rng.random((n, d)) < rng.uniform(0.1, 0.9, (k, d))[rng.integers(k, size=n)]
    return X.astype(np.float64), fm.BernoulliModel(np.full(k, 1 / k), rng.uniform(0.25, 0.75, (k, d)))


def bernoulli_log_joint(weights, probs, X):
    return X @ np.log(probs / (1 - probs)).T + (np.log(weights) + np.log1p(-probs).sum(1))


def numpy_bernoulli(X, start):
    weights, probs = start.weights, start.probs
    for _ in range(ITERATIONS):
        resp = bernoulli_log_joint(weights, probs, X)
        resp -= resp.max(1, keepdims=True)
        np.exp(resp, out=resp)
        resp /= resp.sum(1, keepdims=True)
        counts = resp.sum(0)
        weights, probs = counts / len(X), resp.T @ X / counts[:, None]
    return weights, probs


def fastmix_bernoulli(X, start):
    model = fm.bernoulli_mixture(X, len(start.weights), init=start, max_iter=ITERATIONS, tol=0).model
    return model.weights, model.probs


def with_gaps(n, d, k):
    X, start = started(n, d, k, "full")
    return X, start, np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)


def near_truth(n, d, k):
    X = blobs(n, d, k)
    return X, fm.gmm(X[:2000], k, n_init=5, rng=0).model


def online(X, state):
    for start in range(0, len(X), 4096):
        state = fm.online_em_step(state, X[start : start + 4096])
    return parameters_of(state.model)


def overlapping_fit(X, start, accelerate):
    return fm.gmm(X, len(start.weights), init=start, tol=1e-8, max_iter=10_000, accelerate=accelerate)


WORKLOADS = [
    same_start("em-full-2", 1_000_000, 2, 8, "full", 30),
    same_start("em-full-16", 200_000, 16, 16, "full", 20),
    same_start("em-full-64", 50_000, 64, 16, "full", 6),
    same_start("em-diag-32", 200_000, 32, 64, "diag", 15),
    same_start("em-tied-32", 100_000, 32, 16, "tied", None),
    same_start("em-full-odd", 100_000, 13, 11, "full", 20, np.float32),
    default_fit("gmm-default", "blobs(200,000, 8, 10)", lambda: blobs(200_000, 8, 10), 10, None),
    default_fit("gmm-iris", "iris, k=3", iris, 3, 3),
    Workload(
        name="em-bernoulli",
        description=f"Bernoulli EM, {ITERATIONS} iterations: 200,000 x 64, k=16",
        data=lambda: coins(200_000, 64, 16),
        fastmix=fastmix_bernoulli,
        peers={"NumPy": numpy_bernoulli},
        quality=lambda fit, X, _: np.logaddexp.reduce(bernoulli_log_joint(*fit, X), axis=1).mean(),
        quality_name="mean log-likelihood",
        target=10,
    ),
    Workload(
        name="em-missing",
        description=f"EM with 10% of cells missing, {ITERATIONS} iterations: blobs(200,000, 8, 8)",
        data=lambda: with_gaps(200_000, 8, 8),
        fastmix=lambda _, start, gappy: from_start(gappy, start, missing="marginalize"),
        peers={"fastmix, no gaps": lambda X, start, _: from_start(X, start)},
        quality=mean_log_likelihood,
        quality_name="mean log-likelihood",
        target=0.2,
    ),
    Workload(
        name="em-online",
        description="Online EM, one pass in batches of 4,096: blobs(1,000,000, 8, 8)",
        data=lambda: near_truth(1_000_000, 8, 8),
        fastmix=online,
        peers={"fastmix, batch": lambda X, start: parameters_of(fm.gmm(X, 8, init=start).model)},
        quality=mean_log_likelihood,
        quality_name="mean log-likelihood",
    ),
    Workload(
        name="em-squarem",
        description="SQUAREM on overlapping components, tol=1e-8: blobs(50,000, 2, 12)",
        data=lambda: near_truth(50_000, 2, 12),
        fastmix=functools.partial(overlapping_fit, accelerate=True),
        peers={"fastmix, plain": functools.partial(overlapping_fit, accelerate=False)},
        quality=lambda fit, *_: fit.n_passes,
        quality_name="passes",
    ),
]
