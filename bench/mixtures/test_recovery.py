"""How often a Gaussian mixture is fitted as well as EM fits it from the true labels."""

import time
import warnings

import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

import fastmix as fm
from tests.mixture.kinds import KINDS
from tests.support import read_data

SEEDS = 10
# In mean log-likelihood. scikit-learn's default tolerance leaves it about this short of its own optimum.
SLACK = 2e-3


def labelled(name):
    """The last column has the labels. Rows labelled as noise are left out."""

    def read(_):
        table = read_data(name)
        table = table[table[:, -1] > 0] if name.startswith("chameleon") else table
        return table[:, :-1].copy(), np.unique(table[:, -1], return_inverse=True)[1]

    return read


def shipped(loader):
    def read(_):
        from sklearn import datasets

        return getattr(datasets, loader)(return_X_y=True)

    return read


def letter(_):
    table = read_data("letter.csv.gz", dtype=str)
    return table[:, :-1].astype(float), np.unique(table[:, -1], return_inverse=True)[1]


LABELLED = {
    "iris": shipped("load_iris"),
    "wine": shipped("load_wine"),
    **{
        name: labelled(f"sipu/{name}.csv") for name in ("s1", "s2", "s3", "s4", "a1", "a2", "a3", "unbalance")
    },
    "birch1": labelled("sipu/birch1.csv.gz"),
    "chameleon t4": labelled("chameleon_t4_8k.csv"),
    "chameleon t7": labelled("chameleon_t7_10k.csv.gz"),
    "pendigits": labelled("pendigits_test.csv"),
    "letter": letter,
}
# A fit of these takes scikit-learn seconds, and ten restarts a minute.
FEWER_SEEDS = {"birch1": 2, "letter": 2, "large n": 5}


def ours(**options):
    def fit(X, k, seed, added):
        found = fm.gmm(X, k, rng=seed, reg_covar=added or "auto", **options)
        return lambda: -np.inf if found.repaired else found.log_likelihood / len(X)

    return fit


def theirs(n_init):
    def fit(X, k, seed, added):
        found = GaussianMixture(k, n_init=n_init, reg_covar=added or 1e-6, random_state=seed).fit(X)
        return lambda: found.score(X)

    return fit


CONTENDERS = {
    "Default": ours(),
    "scikit-learn": theirs(1),
    "`refine=True`": ours(refine=True),
    "scikit-learn, `n_init=10`": theirs(10),
}
# These have whole numbers, with classes that are constant in some column. Every contender adds the
# variance of rounding, as otherwise EM from the true labels collapses.
ROUNDED = {"pendigits": 1 / 12, "letter": 1 / 12}


@pytest.mark.parametrize("name", KINDS | LABELLED)
def test_recovery(benchmark, record, name):
    seeds, added = range(FEWER_SEEDS.get(name, SEEDS)), ROUNDED.get(name)
    problems = [(KINDS | LABELLED)[name](np.random.default_rng(seed)) for seed in seeds]
    solved, seconds = dict.fromkeys(CONTENDERS, 0), dict.fromkeys(CONTENDERS, 0.0)

    def solve_all():
        for seed, (X, labels) in enumerate(problems):
            k = int(labels.max()) + 1
            truth = fm.gmm(X, k, init=labels, reg_covar=added or "auto", tol=1e-7, accelerate=True)
            for contender, fit in CONTENDERS.items():
                start = time.perf_counter()
                score = fit(X, k, seed, added)
                seconds[contender] += time.perf_counter() - start
                solved[contender] += score() >= truth.log_likelihood / len(X) - SLACK

    with warnings.catch_warnings(action="ignore"):
        CONTENDERS["`refine=True`"](problems[0][0], 3, 0, added)  # Compiles.
        benchmark.pedantic(solve_all)
    X, labels = problems[0]
    cells = {
        contender: f"{solved[contender]} of {len(seeds)}, {1e3 * seconds[contender] / len(seeds):,.0f} ms"
        for contender in CONTENDERS
    }
    shape = f"{len(X):,} x {X.shape[1]}, k={labels.max() + 1}"
    record("recovery" if name in KINDS else "labelled", Data=name, Shape=shape, **cells)
