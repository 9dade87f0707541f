"""EM that no library does as it stands, beside plain NumPy or fastmix's own ordinary fit."""

import functools

import numpy as np

import fastmix as fm

from ..harness.checks import SameScore
from ..harness.workload import Workload, blobs
from . import in_numpy
from .mixture import ITERATIONS, from_start, no_lower_likelihood, parameters_of, same_likelihood, started


def coins(n, d, k):
    rng = np.random.default_rng(0)
    X = rng.random((n, d)) < rng.uniform(0.1, 0.9, (k, d))[rng.integers(k, size=n)]
    return X.astype(np.float64), fm.BernoulliModel(np.full(k, 1 / k), rng.uniform(0.25, 0.75, (k, d)))


def bernoulli_log_joint(weights, probs, X):
    return X @ np.log(probs / (1 - probs)).T + (np.log(weights) + np.log1p(-probs).sum(1))


def numpy_bernoulli(X, start):
    def slopes_of(probs):
        return np.log1p(-probs).sum(axis=1), np.log(probs / (1 - probs))

    return in_numpy.linear_em(X, start.weights, start.probs, slopes_of, ITERATIONS)[:2]


def fastmix_bernoulli(X, start):
    model = fm.bernoulli_mixture(X, len(start.weights), init=start, max_iter=ITERATIONS, tol=0).model
    return model.weights, model.probs


def bernoulli_log_likelihood(parameters, X, _):
    return np.logaddexp.reduce(bernoulli_log_joint(*parameters, X), axis=1).mean()


def with_gaps(n, d, k, share):
    X, start = started(blobs(n, d, k), k, "full")
    return X, start, np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def near_truth(n, d, k):
    X = blobs(n, d, k)
    return X, fm.gmm(X[:2000], k, init="kmeans", n_init=5, tol=1e-5, rng=0).model


def online(X, state):
    for start in range(0, len(X), 4096):
        state = fm.online_em_step(state, X[start : start + 4096])
    return parameters_of(state.model)


def overlapping_fit(X, start, accelerate):
    fit = fm.gmm(X, len(start.weights), init=start, tol=1e-8, max_iter=10_000, accelerate=accelerate)
    return parameters_of(fit.model)


def beside_itself(name, description, data, ours, peers, check, target=None):
    return Workload(name, None, description, data, ours, peers, check, target, tries_forms=False)


WORKLOADS = [
    Workload(
        name="em-bernoulli",
        job="Bernoulli EM",
        description=f"Bernoulli EM, {ITERATIONS} iterations, k=16",
        data=lambda: coins(200_000, 64, 16),
        fastmix=fastmix_bernoulli,
        peers={"NumPy": numpy_bernoulli},
        check=SameScore("mean log-likelihood", bernoulli_log_likelihood, 1e-3, absolute=True),
    ),
    beside_itself(
        "em-missing",
        f"EM with 10% of cells missing, {ITERATIONS} iterations, k=8: blobs(200,000, 8, 8)",
        lambda: with_gaps(200_000, 8, 8, 0.1),
        lambda _, start, gappy: from_start(gappy, start, missing="marginalize"),
        {"fastmix, no gaps": lambda X, start, _: from_start(X, start)},
        same_likelihood(0.01),
        target=0.2,
    ),
    beside_itself(
        "em-missing-wide",
        "E-step with 30% of cells missing, k=8: blobs(5,000, 100, 8)",
        lambda: with_gaps(5000, 100, 8, 0.3),
        lambda _, start, gappy: (
            fm.e_step(start, gappy, missing="marginalize").log_likelihood / np.isfinite(gappy).sum()
        ),
        {"fastmix, no gaps": lambda X, start, _: fm.e_step(start, X).log_likelihood / X.size},
        SameScore("log-likelihood a cell", lambda value, *_: value, 0.05, absolute=True),
        target=1 / 30,
    ),
    beside_itself(
        "em-online",
        "Online EM, one pass in batches of 4,096, k=8: blobs(1,000,000, 8, 8)",
        lambda: near_truth(1_000_000, 8, 8),
        online,
        {"fastmix, batch": lambda X, start: parameters_of(fm.gmm(X, 8, init=start, tol=1e-5).model)},
        no_lower_likelihood(0.01),
    ),
    beside_itself(
        "em-squarem",
        "SQUAREM on overlapping components, tol=1e-8, k=12: blobs(50,000, 2, 12)",
        lambda: near_truth(50_000, 2, 12),
        functools.partial(overlapping_fit, accelerate=True),
        {"fastmix, plain": functools.partial(overlapping_fit, accelerate=False)},
        no_lower_likelihood(1e-3),
    ),
]
