"""What the mixtures' defaults find on wide and dirty data, in each family, and beside Mclust."""

import functools
import shutil
import statistics
import subprocess
import time
from collections import defaultdict

import numpy as np
import pytest
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import fastmix as fm
from tests.mixture.kinds import KINDS

from ..datasets import built, public_path
from .test_recovery import LABELLED, SEEDS, SLACK

pytestmark = pytest.mark.filterwarnings("ignore")


def each_seed(benchmark, contenders, problems):
    """Each contender's result and seconds on each problem, which is a tuple of its arguments."""
    runs = defaultdict(list)

    def run_all():
        for name, fit in contenders.items():
            if "scikit" not in name:
                fit(*problems[0], 0)  # Compiles.
            for seed, problem in enumerate(problems):
                start = time.perf_counter()
                runs[name].append((fit(*problem, seed), time.perf_counter() - start))

    benchmark.pedantic(run_all)
    return runs


def solved_cells(runs, is_solved):
    def cell(results):
        solved = sum(is_solved(found, seed) for seed, (found, _) in enumerate(results))
        return f"{solved} of {len(results)}, {1e3 * statistics.mean(took for _, took in results):,.0f} ms"

    return {name: cell(results) for name, results in runs.items()}


def shape_of(X, k):
    return f"{len(X):,} x {X.shape[1]}, k={k}"


def plain_start(X, k, seed, **options):
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X) if options.get("missing") else X
    return fm.gmm(X, k, init=fm.kmeans(filled, k, rng=seed).labels, **options)


@pytest.mark.parametrize(
    ("title", "data", "step", "k", "covariance"),
    [
        ("Embeddings, every 12th row", "embeddings", 12, 20, "diag"),
        ("Embeddings", "embeddings", 1, 20, "diag"),
        ("Fashion-50", "fashion-50", 1, 30, "diag"),
        ("Fashion-50", "fashion-50", 1, 10, "full"),
    ],
)
def test_wide_rows(benchmark, record, title, data, step, k, covariance):
    X = built(data)[::step].copy()
    contenders = {
        "Default": lambda seed: fm.gmm(X, k, covariance=covariance, rng=seed),
        "Plain start": lambda seed: plain_start(X, k, seed, covariance=covariance),
        "scikit-learn": lambda seed: GaussianMixture(k, covariance_type=covariance, random_state=seed).fit(X),
    }

    def cell(results):
        scores = [
            fit.score(X) if hasattr(fit, "score") else fit.log_likelihood / len(X) for fit, _ in results
        ]
        return f"{statistics.median(scores):.2f}, {statistics.median(took for _, took in results):.1f} s"

    cells = {name: cell(results) for name, results in each_seed(benchmark, contenders, [()] * 5).items()}
    record("wide", Data=f"{title}, {covariance}", Shape=shape_of(X, k), **cells)


def with_sentinels(X, labels, rng):
    """Three rows have 999999999 in one column. They are a class of their own."""
    X, labels, rows = X.copy(), labels.copy(), rng.choice(len(X), 3, replace=False)
    X[rows, rng.integers(X.shape[1])], labels[rows] = 999_999_999, labels.max() + 1
    return X, labels


def with_gaps(X, labels, rng):
    return np.where(rng.random(X.shape) < 0.15, np.nan, X), labels


@pytest.mark.parametrize("name", ["odd units", "tilted", "uneven spread", "large n", "iris", "s1"])
@pytest.mark.parametrize(("dirt", "spoil"), [("sentinels", with_sentinels), ("gaps", with_gaps)])
def test_dirty_rows(benchmark, record, name, dirt, spoil):
    generators = map(np.random.default_rng, range(3 if name == "large n" else SEEDS))
    labelled = [spoil(*(KINDS | LABELLED)[name](rng), rng) for rng in generators]
    k, options = int(labelled[0][1].max()) + 1, {"missing": "marginalize"}

    def scikit_learn(X, seed):
        return GaussianMixture(k, random_state=seed).fit_predict(
            np.where(np.isnan(X), np.nanmean(X, axis=0), X)
        )

    contenders = {
        "Default": lambda X, seed: fm.gmm(X, k, rng=seed, **options).labels,
        "Plain start": lambda X, seed: plain_start(X, k, seed, **options).labels,
        "scikit-learn": scikit_learn,
    }
    from_truth = [fm.adjusted_rand(fm.gmm(X, k, init=own, **options).labels, own) for X, own in labelled]
    runs = each_seed(benchmark, contenders, [(X,) for X, _ in labelled])
    cells = solved_cells(
        runs, lambda found, seed: fm.adjusted_rand(found, labelled[seed][1]) > from_truth[seed] - 0.02
    )
    record("dirty", Data=f"{name}, {dirt}", Shape=shape_of(labelled[0][0], k), **cells)


def drawn(model, n, rng):
    sample = fm.sample(model, n, rng=rng)
    return sample.points, sample.labels


def uneven(k):
    """Weights that span a factor of 50."""
    weights = np.geomspace(1, 50, k)
    return weights / weights.sum()


def rare_counts(rng):
    return drawn(fm.PoissonModel([0.98, 0.015, 0.005], [0.5, 20, 60]), 5000, rng)


def many_rates(rng):
    return drawn(fm.PoissonModel(uneven(12), rng.gamma(1, 5, (12, 6))), 20_000, rng)


def flags(rng):
    return drawn(fm.BernoulliModel(uneven(10), rng.beta(0.7, 0.7, (10, 20))), 10_000, rng)


def answers(rng):
    return drawn(fm.CategoricalModel(uneven(8), rng.dirichlet(np.full(4, 0.6), (12, 8))), 10_000, rng)


def heavy_tails(name):
    def make(rng):
        X, labels = KINDS[name](rng)
        centers = np.array([X[labels == c].mean(axis=0) for c in range(labels.max() + 1)])[labels]
        return centers + (X - centers) * np.sqrt(3 / rng.chisquare(3, (len(X), 1))), labels

    return make


FAMILIES = {
    "Poisson, rare high counts": (fm.poisson_mixture, rare_counts),
    "Poisson, uneven weights": (fm.poisson_mixture, many_rates),
    "Poisson, pendigits": (fm.poisson_mixture, LABELLED["pendigits"]),
    "Bernoulli, uneven weights": (fm.bernoulli_mixture, flags),
    "categorical, uneven weights": (fm.categorical_mixture, answers),
    "Student, tilted": (fm.student_mixture, heavy_tails("tilted")),
    "Student, uneven spread": (fm.student_mixture, heavy_tails("uneven spread")),
    "Student, s2": (fm.student_mixture, LABELLED["s2"]),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_other_families(benchmark, record, name):
    fit, make = FAMILIES[name]
    labelled = [make(np.random.default_rng(seed)) for seed in range(SEEDS)]
    k, n = int(labelled[0][1].max()) + 1, len(labelled[0][0])
    contenders = {
        "Default": lambda X, seed: fit(X, k, rng=seed),
        "Plain start": lambda X, seed: fit(X, k, init=fm.kmeans(X, k, rng=seed).labels),
        "`refine=True`": lambda X, seed: fit(X, k, refine=True, rng=seed),
    }
    least = [fit(X, k, init=labels).log_likelihood - SLACK * n for X, labels in labelled]
    runs = each_seed(benchmark, contenders, [(X,) for X, _ in labelled])
    cells = solved_cells(runs, lambda found, seed: not found.repaired and found.log_likelihood >= least[seed])
    record("families", Data=name, Shape=shape_of(labelled[0][0], k), **cells)


@pytest.mark.parametrize("name", ["noise columns", "odd units", "high d", "unbalance"])
def test_variational(benchmark, record, name):
    labelled = [(KINDS | LABELLED)[name](np.random.default_rng(seed)) for seed in range(SEEDS)]
    k = 2 * (int(labelled[0][1].max()) + 1)
    contenders = {
        "Default": lambda X, seed: fm.bayesian_gmm(X, k, rng=seed).labels,
        "scikit-learn": lambda X, seed: BayesianGaussianMixture(
            n_components=k, random_state=seed
        ).fit_predict(X),
    }
    runs = each_seed(benchmark, contenders, [(X,) for X, _ in labelled])
    cells = solved_cells(runs, lambda found, seed: fm.adjusted_rand(found, labelled[seed][1]) > 0.95)
    record("variational", Data=name, Shape=shape_of(labelled[0][0], k), **cells)


R_SETS = {
    "banknote": "mclust::banknote[, -1]",
    "diabetes": "mclust::diabetes[, -1]",
    "thyroid": "mclust::thyroid[, -1]",
    "wdbc": 'mclust::wdbc[, c("Texture_mean", "Area_extreme", "Smoothness_extreme")]',
    "crabs": "MASS::crabs[, 4:8]",
    "geyser": "MASS::geyser",
    "galaxies": "data.frame(MASS::galaxies)",
    "faithful": "faithful",
    "iris": "iris[, 1:4]",
    "quakes": "quakes[, 1:4]",
    "USArrests": "USArrests",
    "penguins": "na.omit(read.csv(commandArgs(TRUE)[2])[, 3:6])",
}
MCLUST = """suppressMessages(library(mclust)); X <- {rows}
write.csv(X, commandArgs(TRUE)[1], row.names = FALSE)
took <- system.time(best <- Mclust(X, verbose = FALSE))[3]
cat(best$modelName, best$G, format(-best$bic, digits = 12), took)"""


@pytest.mark.parametrize("name", R_SETS)
def test_selection_beside_mclust(benchmark, record, name, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed; on Debian, install r-cran-mclust and r-cran-mass")
    (script := tmp_path / "select.R").write_text(MCLUST.format(rows=R_SETS[name]))
    command = [
        "Rscript",
        script,
        tmp_path / "rows.csv",
        *([public_path("penguins.csv")] * (name == "penguins")),
    ]
    kind, k, bic, took = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    X = np.loadtxt(tmp_path / "rows.csv", delimiter=",", skiprows=1, ndmin=2)
    select = functools.partial(fm.select_gmm, X, range(1, 10), covariances="all")
    (runs,) = each_seed(benchmark, {"fastmix": lambda seed: select(rng=seed).best}, [()] * 3).values()
    worst, seconds = (
        max((fit for fit, _ in runs), key=lambda fit: fit.bic),
        statistics.median(s for _, s in runs),
    )
    assert worst.bic < float(bic) + 0.005
    record(
        "mclust",
        Data=name,
        Shape=f"{len(X):,} x {X.shape[1]}",
        fastmix=f"{worst.model.covariance}, k={len(worst.model.weights)}: {worst.bic:.2f}, {seconds:.2f} s",
        Mclust=f"{kind}, k={k}: {float(bic):.2f}, {float(took):.2f} s",
    )
