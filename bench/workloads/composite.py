"""Hidden Markov models and mixed tables: ten updates from one start."""

import numpy as np

import fastmix as fm

from ..datasets import public_path
from ..harness.checks import SameScore
from ..harness.workload import PENDIGITS, Workload

ITERATIONS, K = 10, 8
FEW = {"max_iter": ITERATIONS, "tol": 0}
LOG_LIKELIHOOD = SameScore("log-likelihood", lambda score, *_: score, 1e-7)


def regimes():
    means = np.random.default_rng(0).normal(0, 1.5, (K, 4))
    emissions = fm.GaussianModel(np.full(K, 1 / K), means, np.ones(K), "spherical")
    return fm.sample(
        fm.HMMModel(emissions.weights, 0.9 * np.eye(K) + 0.1 / K, emissions), 100_000, rng=0
    ).points


def strokes():
    """Each digit is eight places of the pen. A dither keeps their whole numbers from collapsing."""
    X = PENDIGITS.rows()[:5000].reshape(-1, 2)
    return X + np.random.default_rng(0).normal(0, 2, X.shape)


def with_start(X, length):
    return X, length, fm.hmm(X, K, init="k-means++", max_iter=0, rng=0).model


def hmmlearn(X, length, start):
    """It scores before each update, so it takes one more for the same E-steps."""
    from hmmlearn.hmm import GaussianHMM

    options = {"covars_prior": 0, "implementation": "scaling", "init_params": "", "tol": -np.inf}
    peer = GaussianHMM(K, "full", n_iter=ITERATIONS + 1, **options)
    peer.startprob_, peer.transmat_ = start.initial, start.transitions
    peer.means_, peer.covars_ = start.emissions.means, start.emissions.covariances
    return peer.fit(X, [length] * (len(X) // length) or None).monitor_.history[-1]


def _quadratic(X):
    first, second = np.tril_indices(X.shape[1])
    return np.c_[np.ones(len(X)), X, X[:, first] * X[:, second]]


def _slopes(means, covariances):
    """Of the Gaussians' log densities, in the features of `_quadratic`."""
    (first, second), precisions = np.tril_indices(means.shape[1]), np.linalg.inv(covariances)
    linear = np.einsum("cab,cb->ca", precisions, means)
    constants = -((linear * means).sum(axis=1) + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2
    return np.c_[constants, linear, -precisions[:, first, second] / (1 + (first == second))]


def _gaussians(sums, d):
    (first, second), moments = np.tril_indices(d), sums / sums[:, :1]
    means, squares = moments[:, 1 : d + 1], np.empty((len(sums), d, d))
    squares[:, first, second] = squares[:, second, first] = moments[:, d + 1 : d + 1 + len(first)]
    return means, squares - means[:, :, None] * means[:, None]


def numpy_hmm(X, length, start):
    """All the sequences take each step together."""
    d, initial, steps = X.shape[1], start.initial, start.transitions
    features = _quadratic(X.reshape(-1, length, d).swapaxes(0, 1).reshape(-1, d))
    gaussians = start.emissions.means, start.emissions.covariances
    for _ in range(ITERATIONS + 1):
        logs = _slopes(*gaussians) @ features.T
        tops = logs.max(axis=0)
        table = np.exp(logs - tops).reshape(K, length, -1)
        predicted, scales, pairs = np.empty_like(table), np.empty(table.shape[1:]), 0
        for t in range(length):
            predicted[:, t] = steps.T @ table[:, t - 1] if t else initial[:, None]
            table[:, t] *= predicted[:, t]
            scales[t] = table[:, t].sum(axis=0)
            table[:, t] /= scales[t]
        for t in range(length - 2, -1, -1):
            ratios = table[:, t + 1] / predicted[:, t + 1]
            pairs += table[:, t] @ ratios.T
            table[:, t] *= steps @ ratios
        initial, steps = table[:, 0].mean(axis=1), steps * pairs / (steps * pairs).sum(axis=1, keepdims=True)
        gaussians = _gaussians(table.reshape(K, -1) @ features, d)
    return tops.sum() + np.log(scales).sum()


def chain(name, title, rows, length, peers, target=None, real=False):
    return Workload(
        name,
        "Hidden Markov model",
        f"Gaussian states, k={K}, {ITERATIONS} iterations: {title}",
        lambda: with_start(rows(), length),
        lambda X, length, start: (
            fm.hmm(X, K, init=start, lengths=[length] * (len(X) // length), **FEW).log_likelihood
        ),
        peers,
        LOG_LIKELIHOOD,
        target,
        real,
        tries_forms=length == 100_000,
    )


def bikeshare():
    import pandas as pd

    table = pd.read_csv(public_path("bikeshare.csv"))
    table = table[["temp", "hum", "windspeed", "bikers", "mnth", "hr", "weathersit"]].astype(
        {"hr": "category"}
    )
    return table, fm.mixed_mixture(table, K, init="k-means++", max_iter=0, rng=0).model


def numpy_mixed(table, start):
    import pandas as pd

    columns = zip(table.columns[4:], start.categories, strict=True)
    flags = np.hstack(
        [np.eye(len(known))[pd.Index(known).get_indexer(table[name])] for name, known in columns]
    )
    features = np.c_[_quadratic(table.iloc[:, :4].to_numpy(float)), flags]
    weights, gaussians, probs = start.weights, (start.means, start.covariances), np.hstack(start.probs)
    for _ in range(ITERATIONS + 1):
        logs = (
            np.c_[_slopes(*gaussians), np.log(np.maximum(probs, 1e-15))] @ features.T
            + np.log(weights)[:, None]
        )
        tops = logs.max(axis=0)
        masses = np.exp(logs - tops, out=logs).sum(axis=0)
        sums = (logs / masses) @ features
        weights, gaussians, probs = (
            sums[:, 0] / len(table),
            _gaussians(sums, 4),
            sums[:, -flags.shape[1] :] / sums[:, :1],
        )
    return tops.sum() + np.log(masses).sum()


WORKLOADS = [
    chain("hmm", "one sequence of 100,000", regimes, 100_000, {"hmmlearn": hmmlearn}, 8),
    chain(
        "hmm-pendigits",
        "5,000 digits of pendigits, as 8 places",
        strokes,
        8,
        {"hmmlearn": hmmlearn, "NumPy": numpy_hmm},
        real=True,
    ),
    Workload(
        "mixed-bikeshare",
        "Mixture of a mixed table",
        f"Four numbers and three categories, k={K}, {ITERATIONS} iterations: bikeshare",
        bikeshare,
        lambda table, start: fm.mixed_mixture(table, K, init=start, **FEW).log_likelihood,
        {"NumPy": numpy_mixed},
        LOG_LIKELIHOOD,
        real=True,
        tries_forms=False,
    ),
]
