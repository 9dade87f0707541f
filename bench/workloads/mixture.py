"""Gaussian EM. Contenders return weights, means and covariances, which NumPy then scores."""

import functools

import numpy as np

import fastmix as fm

from ..datasets import public
from ..harness.checks import NoWorse, SameScore
from ..harness.workload import (
    EMBEDDINGS,
    FASHION_50,
    FINLAND,
    IRIS,
    UNSATURATED_FLOW,
    Data,
    Workload,
    blob_data,
    distinct_start,
    in_float32,
)
from . import in_numpy

ITERATIONS = 10
# oneDAL adds nothing to the variances, and the usual 1e-6 is as wide as Fashion's thinnest direction.
ADDED = 1e-9


def mean_log_likelihood(parameters, X, *_):
    """On up to 20,000 rows. Covariances may be diagonals."""
    X, terms = X[:: len(X) // 20_000 + 1].astype(np.float64), []
    for weight, mean, covariance in zip(*(np.asarray(part, np.float64) for part in parameters), strict=True):
        if covariance.ndim == 1:
            deviations = np.sqrt(covariance)
            whitened = (X - mean) / deviations
        else:
            factor = np.linalg.cholesky(covariance)
            deviations, whitened = factor.diagonal(), (X - mean) @ np.linalg.inv(factor).T
        terms.append(np.log(weight) - np.log(deviations).sum() - (whitened**2).sum(axis=1) / 2)
    return np.logaddexp.reduce(terms).mean() - X.shape[1] * np.log(2 * np.pi) / 2


def same_likelihood(tolerance):
    return SameScore("mean log-likelihood", mean_log_likelihood, tolerance, absolute=True)


def no_lower_likelihood(tolerance):
    return NoWorse(
        "mean log-likelihood", mean_log_likelihood, tolerance, absolute=True, higher_is_better=True
    )


def parameters_of(model):
    return (
        model.weights,
        model.means,
        model.full_covariances if model.covariance == "tied" else model.covariances,
    )


def start_at(means, covariance, variances=1.0):
    """Equal weights, and the same variances around each of the means."""
    k, diagonal = len(means), np.full(means.shape[1], variances)
    matrix = np.diag(diagonal)
    covariances = {"diag": [diagonal] * k, "tied": matrix, "full": [matrix] * k}[covariance]
    return fm.GaussianModel(np.full(k, 1 / k), means, covariances, covariance)


def started(X, k, covariance):
    """Blobs, and a start at the first k of them."""
    return X, start_at(X[:k], covariance)


def started_by_kmeans(X, k, covariance):
    """Real rows, and a start among them. From single rows components starve, and oneDAL raises."""
    partition = fm.kmeans(X, k, init=distinct_start(X, k), max_iter=10, tol=0)
    variances = (X - partition.centers[partition.labels]).var(axis=0, dtype=np.float64)
    return X, start_at(partition.centers, covariance, np.where(variances > 0, variances, 1))


def from_start(X, start, **options):
    fit = fm.gmm(X, len(start.weights), init=start, reg_covar=ADDED, max_iter=ITERATIONS, tol=0, **options)
    return parameters_of(fit.model)


def sklearn_fit(X, k, **options):
    from sklearn.mixture import GaussianMixture

    fit = GaussianMixture(k, random_state=0, **options).fit(X)
    return (
        fit.weights_,
        fit.means_,
        [fit.covariances_] * k if fit.covariance_type == "tied" else fit.covariances_,
    )


def sklearn_from_start(X, start):
    precisions = 1 / start.covariances if start.covariance == "diag" else np.linalg.inv(start.covariances)
    return sklearn_fit(
        X,
        len(start.weights),
        weights_init=start.weights,
        means_init=start.means.astype(X.dtype),
        precisions_init=precisions.astype(X.dtype),
        covariance_type=start.covariance,
        init_params="random_from_data",
        reg_covar=ADDED,
        max_iter=ITERATIONS,
        tol=0,
    )


def onedal_from_start(X, start):
    import daal4py

    diagonal = start.covariance == "diag"
    weights, means, covariances = (part.astype(X.dtype) for part in parameters_of(start))
    algorithm = daal4py.em_gmm(
        len(weights),
        fptype="float" if X.dtype == np.float32 else "double",
        maxIterations=ITERATIONS,
        accuracyThreshold=0,
        covarianceStorage="diagonal" if diagonal else "full",
    )
    fit = algorithm.compute(X, weights[None], means, list(covariances[:, None] if diagonal else covariances))
    return fit.weights[0], fit.means, np.reshape(fit.covariances, covariances.shape)


def pomegranate_from_start(X, start):
    import torch
    from pomegranate.distributions import Normal
    from pomegranate.gmm import GeneralMixtureModel

    weights, means, covariances = (torch.tensor(a.astype(X.dtype)) for a in parameters_of(start))
    parts = [Normal(m, c, covariance_type=start.covariance) for m, c in zip(means, covariances, strict=True)]
    model = GeneralMixtureModel(parts, weights, max_iter=ITERATIONS, tol=0).fit(torch.from_numpy(X))
    fitted = [np.array([getattr(part, name).numpy() for part in parts]) for name in ("means", "covs")]
    return model.priors.numpy(), *fitted


def numpy_from_start(X, start):
    is_narrow = X.shape[1] <= in_numpy.MOST_COLUMNS_FOR_PRODUCTS
    full = in_numpy.full_em if is_narrow else in_numpy.wide_full_em
    em = {"full": full, "tied": in_numpy.tied_em, "diag": in_numpy.diagonal_em}[start.covariance]
    return em(X, *parameters_of(start), ITERATIONS, ADDED)


NUMPY = {"NumPy": numpy_from_start}
SKLEARN = {"scikit-learn": sklearn_from_start}
ONEDAL = {"oneDAL": onedal_from_start}
# It comes near oneDAL only on wide rows.
POMEGRANATE = {"pomegranate": pomegranate_from_start}


def same_start(name, data, k, covariance, target=None, peers=SKLEARN | ONEDAL):
    return Workload(
        name=name,
        job="Gaussian EM",
        description=f"EM, {covariance}, {ITERATIONS} iterations, k={k}: {data.title}",
        data=lambda: (started_by_kmeans if data.real else started)(data.rows(), k, covariance),
        fastmix=from_start,
        peers=peers | NUMPY,
        check=same_likelihood(1e-3),
        target=target,
        real=data.real,
    )


def default_fit(name, data, k, target=None, tolerance=1e-4, covariance="full"):
    options = "all defaults" if covariance == "full" else covariance
    return Workload(
        name=name,
        job="Gaussian mixture, all defaults",
        description=f"Gaussian mixture, {options}, k={k}: {data.title}",
        data=lambda: (data.rows(), k),
        fastmix=lambda X, k: parameters_of(fm.gmm(X, k, covariance=covariance, rng=0).model),
        peers={"scikit-learn": functools.partial(sklearn_fit, covariance_type=covariance)},
        check=no_lower_likelihood(tolerance),
        target=target,
        real=data.real,
    )


FAITHFUL = Data("faithful", lambda: public("faithful.csv"), real=True)
S3 = Data("s3", lambda: public("sipu/s3.csv")[:, :2].copy())
SOME_EMBEDDINGS = Data(
    "every 12th row of Embeddings, float32", lambda: EMBEDDINGS.rows()[::12].copy(), real=True
)

WORKLOADS = [
    same_start("em-fashion-50", FASHION_50, 32, "full", 8),
    same_start("em-flow", UNSATURATED_FLOW, 20, "full", 4),
    same_start("em-diag-fashion-50", FASHION_50, 256, "diag"),
    same_start("em-full-2", blob_data(1_000_000, 2, 8), 8, "full", 7),
    same_start("em-million-1", blob_data(1_000_000, 1, 8), 8, "full", 7, ONEDAL),
    same_start("em-million-4", blob_data(1_000_000, 4, 8), 8, "full", 7, ONEDAL),
    # oneDAL fails on these covariances.
    same_start("em-diag-embeddings", SOME_EMBEDDINGS, 64, "diag", None, SKLEARN),
    same_start("em-full-16", blob_data(200_000, 16, 16), 16, "full", 4),
    same_start("em-full-64", blob_data(50_000, 64, 16), 16, "full", 4),
    same_start("em-diag-32", blob_data(200_000, 32, 64), 64, "diag", 4),
    same_start("em-tied-32", blob_data(100_000, 32, 16), 16, "tied", 3, SKLEARN),
    same_start("em-full-odd", blob_data(100_000, 13, 11, np.float32), 11, "full"),
    same_start("em-full-1", blob_data(100_000, 1, 3), 3, "full", 3),
    same_start("em-full-500", blob_data(3000, 500, 2), 2, "full", 1.5, SKLEARN | ONEDAL | POMEGRANATE),
    # oneDAL cannot factor these covariances in float32.
    same_start("em-fashion-50-float32", in_float32(FASHION_50), 32, "full", peers={}),
    same_start("em-flow-float32", in_float32(UNSATURATED_FLOW), 20, "full", 4),
    same_start("em-full-2-float32", blob_data(1_000_000, 2, 8, np.float32), 8, "full", 7),
    same_start("em-full-16-float32", blob_data(200_000, 16, 16, np.float32), 16, "full", 4),
    same_start("em-tied-32-float32", blob_data(100_000, 32, 16, np.float32), 16, "tied", 3, SKLEARN),
    same_start("em-full-1-float32", blob_data(100_000, 1, 3, np.float32), 3, "full", 3),
    same_start("em-full-500-float32", blob_data(3000, 500, 2, np.float32), 2, "full", 1.5),
    # Real data has many optima, and one seed of either library may find a better one.
    default_fit("gmm-flow", UNSATURATED_FLOW, 10, 40, tolerance=0.1),
    default_fit("gmm-finland", FINLAND, 10, 5, tolerance=0.1),
    default_fit("gmm-iris", IRIS, 3, 5),
    default_fit("gmm-faithful", FAITHFUL, 2, 5),
    default_fit("gmm-s3", S3, 15, 5),
    default_fit("gmm-fashion-50", FASHION_50, 10, 40, tolerance=0.1),
    default_fit("gmm-embeddings", SOME_EMBEDDINGS, 20, 3, tolerance=0.1, covariance="diag"),
    default_fit("gmm-million", blob_data(1_000_000, 2, 8), 8, 40),
    default_fit("gmm-default", blob_data(200_000, 8, 10), 10, 10),
]
