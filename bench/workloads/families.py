"""Mixtures of other families, and the choice among mclust's structures. Iterations begin from one start."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

import fastmix as fm

from ..datasets import public
from ..harness.checks import NoWorse, SameScore
from ..harness.workload import UNSATURATED_FLOW, Data, Workload, blob_data, distinct_start, first, in_float32
from . import in_numpy
from .mixture import ADDED, no_lower_likelihood, parameters_of, same_likelihood

ITERATIONS, K = 20, 10
STEPS = {"max_iter": ITERATIONS, "tol": 0}
RAREST = 1e-15
# Tabular synthesisers fit every column with a low one, so that few components are kept.
COLUMN_CONCENTRATION = 1e-3
SAME_SCORE = SameScore("mean log-likelihood", lambda score, *_: score, 1e-4, absolute=True)


def partitioned(X):
    return X, fm.kmeans(X, K, init=distinct_start(X, K), max_iter=10, tol=0).labels


def sklearn_variational(X, labels):
    from sklearn.mixture import BayesianGaussianMixture

    class FromLabels(BayesianGaussianMixture):
        def _initialize_parameters(self, X, *_, **__):
            self._initialize(X, np.eye(K, dtype=X.dtype)[labels])

    fit = FromLabels(n_components=K, reg_covar=ADDED, **STEPS).fit(X)
    return fit.weights_, fit.means_, fit.covariances_


def variational(name, data):
    return Workload(
        name=name,
        job="Variational mixture",
        description=f"Variational, full, {ITERATIONS} iterations, k={K}: {data.title}",
        data=lambda: partitioned(data.rows()),
        fastmix=lambda X, labels: parameters_of(
            fm.bayesian_gmm(X, K, init=labels, reg_covar=ADDED, **STEPS).model
        ),
        peers={
            "scikit-learn": sklearn_variational,
            "NumPy": lambda X, labels: in_numpy.variational_em(X, labels, K, ITERATIONS, ADDED),
        },
        check=same_likelihood(1e-3),
        real=data.real,
    )


def amounts():
    """A column as tables have them: skewed, with two round modes above its tail."""
    rng = np.random.default_rng(0)
    parts = rng.lognormal(size=600_000), rng.normal(8, 1, 300_000), rng.normal(20, 0.3, 100_000)
    return rng.permutation(np.concatenate(parts))[:, None]


def fastmix_column(X):
    return parameters_of(fm.bayesian_gmm(X, K, concentration=COLUMN_CONCENTRATION, rng=0).model)


def sklearn_column(X):
    from sklearn.mixture import BayesianGaussianMixture

    options = {"n_components": K, "weight_concentration_prior": COLUMN_CONCENTRATION, "random_state": 0}
    fit = BayesianGaussianMixture(**options).fit(X)
    return fit.weights_, fit.means_, fit.covariances_


def numpy_column(X):
    """From scikit-learn's start, for the 100 iterations at which that gives up."""
    from sklearn.cluster import KMeans

    labels = KMeans(K, n_init=1, random_state=0).fit(X).labels_
    return in_numpy.variational_em(X, labels, K, 100, ADDED, COLUMN_CONCENTRATION)


def with_student_start(X):
    return X, fm.student_mixture(X, K, dof=4, init=partitioned(X)[1], max_iter=0).model


def peer_student(X, start):
    from studenttmixture import EMStudentMixture

    scales = start.scales.transpose(1, 2, 0)
    factors = np.linalg.cholesky(start.scales).transpose(1, 2, 0)
    peer = EMStudentMixture(K, tol=1e-300, reg_covar=ADDED, max_iter=ITERATIONS, df=4.0, fixed_df=True)
    peer.initialize_params = lambda *_, **__: [
        part.copy() for part in (start.means, scales, start.weights, factors)
    ]
    # It keeps only a fit that has converged, so its one climb is called directly.
    _, _, means, scales, weights, *_ = peer.fitting_restart(X.astype(np.float64, copy=False), 0)
    return weights, means, scales.transpose(2, 0, 1)


def numpy_student(X, start):
    return in_numpy.student_em(X, start.weights, start.means, start.scales, 4, ITERATIONS, ADDED)


def fastmix_student(X, start):
    model = fm.student_mixture(X, K, dof=4, init=start, reg_covar=ADDED, **STEPS).model
    return model.weights, model.means, model.scales


def student_log_likelihood(parameters, X, _):
    from scipy.stats import multivariate_t

    terms = [
        np.log(weight) + multivariate_t(mean, scale, 4).logpdf(X[::5])
        for weight, mean, scale in zip(*parameters, strict=True)
    ]
    return np.logaddexp.reduce(terms).mean()


def student(name, data):
    return Workload(
        name=name,
        job="Student mixture",
        description=f"Student, full, 4 degrees of freedom, {ITERATIONS} iterations, k={K}: {data.title}",
        data=lambda: with_student_start(data.rows()),
        fastmix=fastmix_student,
        peers={"studenttmixture": peer_student, "NumPy": numpy_student},
        check=SameScore("mean log-likelihood", student_log_likelihood, 1e-3, absolute=True),
        target=4,
        real=data.real,
    )


def answers():
    rng = np.random.default_rng(0)
    truth = fm.CategoricalModel(np.full(K, 1 / K), rng.dirichlet(np.ones(5), (10, K)))
    return fm.sample(truth, 100_000, rng=rng).points


def letters():
    return public("letter.csv.gz", usecols=range(16))


def with_start(fit, X):
    return X, fit(X, K, init="random", max_iter=0, rng=0).model


def stepmix_classes(X, start):
    """Its `fit` draws a start of its own, so its two steps are called in turn."""
    from stepmix.stepmix import StepMix

    peer = StepMix(K, measurement="categorical", max_iter=1, progress_bar=0, random_state=0)
    parameters = peer.fit(
        np.arange(X.max() + 1).repeat(K * X.shape[1]).reshape(-1, X.shape[1])
    ).get_parameters()
    shares = np.full((K, X.shape[1], int(X.max()) + 1), RAREST)
    for j, (table, codes) in enumerate(zip(start.probs, start.categories, strict=True)):
        shares[:, j, codes] = table
    parameters["weights"], parameters["measurement"]["pis"] = start.weights, shares.reshape(K, -1)
    peer.set_parameters(parameters)
    for _ in range(ITERATIONS):
        peer._m_step(X, np.exp(peer._e_step(X)[1]))
    return peer._e_step(X)[0]


def numpy_poisson(X, start):
    from scipy.special import gammaln

    def slopes_of(rates):
        return -rates.sum(axis=1), np.log(np.maximum(rates, RAREST))

    *_, mean_log_density = in_numpy.linear_em(X, start.weights, start.rates, slopes_of, ITERATIONS)
    times_seen = np.bincount(X.astype(np.int64).ravel())
    return mean_log_density() - times_seen @ gammaln(np.arange(len(times_seen)) + 1) / len(X)


def numpy_classes(X, start, form=np.asarray):
    """On the indicators of the answers, in this `form`."""

    def slopes_of(probs):
        return 0, np.log(np.maximum(probs, RAREST))

    answered = [column[:, None] == codes for column, codes in zip(X.T, start.categories, strict=True)]
    indicators, probs = form(np.hstack(answered)).astype(np.float64), np.hstack(start.probs)
    return in_numpy.linear_em(indicators, start.weights, probs, slopes_of, ITERATIONS)[2]()


def discrete(name, family, fit, data, peers, target=None):
    return Workload(
        name=name,
        job=f"{family} mixture",
        description=f"{family}, {ITERATIONS} iterations, k={K}: {data.title}",
        data=lambda: with_start(fit, data.rows()),
        fastmix=lambda X, start: fit(X, K, init=start, **STEPS).log_likelihood / len(X),
        peers=peers,
        check=SAME_SCORE,
        target=target,
        real=data.real,
    )


MCLUST = """suppressMessages(library(mclust)); set.seed(1); given <- commandArgs(TRUE)
X <- matrix(readBin(given[1], "double", as.numeric(given[2])), nrow = as.numeric(given[3]), byrow = TRUE)
cat(format(-Mclust(X, verbose = FALSE)$bic, digits = 12))"""


def mclust(X):
    """The time includes R's start-up, so only long jobs are raced."""
    if not shutil.which("Rscript"):
        raise ImportError("R is not installed; on Debian, install r-cran-mclust")
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "select.R")).write_text(MCLUST)
        X.astype(np.float64).tofile(rows := Path(folder, "rows"))
        done = subprocess.run(
            ["Rscript", script, rows, str(X.size), str(len(X))], capture_output=True, text=True
        )
    if done.returncode:
        raise ImportError(f"R could not run mclust: {done.stderr.strip()}")
    return float(done.stdout)


def selection(name, data, target=None):
    return Workload(
        name=name,
        job="Choice among mclust's structures",
        description=f"14 structures, k from 1 to 9: {data.title}",
        data=lambda: (data.rows(),),
        fastmix=lambda X: fm.select_gmm(X, range(1, 10), covariances="all", rng=0).best.bic,
        peers={"mclust": mclust},
        check=NoWorse("BIC", lambda bic, _: bic, 0.1, absolute=True),
        target=target,
        real=data.real,
        tries_forms=False,
    )


LETTERS = Data("letter", letters, real=True)
OF_CLASSES = {
    "stepmix": stepmix_classes,
    "NumPy": numpy_classes,
    "NumPy, sparse": functools.partial(numpy_classes, form=csr_array),
}
WORKLOADS = [
    variational("bayesian-flow", UNSATURATED_FLOW),
    variational("bayesian", blob_data(100_000, 10, 10)),
    Workload(
        name="bayesian-column",
        job="Variational mixture",
        description=f"Variational, from the default start to the end, k={K}: a skewed column",
        data=lambda: (amounts(),),
        fastmix=fastmix_column,
        peers={"scikit-learn": sklearn_column, "NumPy": numpy_column},
        check=no_lower_likelihood(1e-3),
        tries_forms=False,
    ),
    student("student-flow", UNSATURATED_FLOW),
    student("student-flow-float32", in_float32(UNSATURATED_FLOW)),
    student("student", blob_data(100_000, 10, 10)),
    discrete("categorical-letter", "Categorical", fm.categorical_mixture, LETTERS, OF_CLASSES),
    discrete(
        "categorical",
        "Categorical",
        fm.categorical_mixture,
        Data("10 questions of 5 answers", answers),
        OF_CLASSES,
    ),
    discrete("poisson-letter", "Poisson", fm.poisson_mixture, LETTERS, {"NumPy": numpy_poisson}),
    selection("select-flow", first(10_000, UNSATURATED_FLOW), 5),
    selection("select", blob_data(10_000, 5, 5), 5),
]
