"""For each of fastmix's paths, a row that shows what it is for. Some rows serve for nothing else."""

import numpy as np

import fastmix as fm

from ..harness.checks import SameScore, SameValues
from ..harness.workload import FASHION, FASHION_50, IRIS, Data, Workload, blob_data
from .kmeans import lloyd
from .mixture import same_start

SHOWCASES = {
    "few-rows": "predict-one",
    "bounds": "lloyd-fashion-50",
    "movers": "lloyd-fashion-50",
    "fused": "lloyd-2",
    "filter": "lloyd-photo",
    "group-bounds": "lloyd-embeddings",
    "center-sketches": "lloyd-fashion",
    "small-lloyd": "kmeans-iris",
    "tree": "knn-500",
    "convoys": "knn-flow",
    "rough-lists": "knn-fashion-50",
    "screen": "knn-embeddings",
    "float32-screen": "dbscan-64",
    "point-sketches": "knn-fashion",
    "few-queries": "knn-one",
    "guided-scan": "dbscan-flow",
    "grid": "dbscan-finland",
    "small-dbscan": "dbscan-iris",
    "audit": "pam",
    "squares": "em-diag-32",
    "products": "em-full-16",
    "whiten-once": "densities-tied",
    "pooled-scatter": "em-tied-32",
    "grouped-rows": "em-fashion-50",
    "column-order": "em-diag-pixels",
    "small-em": "gmm-iris",
    "lone-em": "select-flow",
    "packed-bits": "em-bernoulli",
    "pooled-seeds": "kmeans-fashion",
    "sketched-splits": "quick-fashion",
    "boruvka": "hdbscan-flow",
    "rough-edges": "hdbscan-fashion-50",
    "ledger": "pam-fashion-50",
}


def alone(name, description, data, run, check):
    return Workload(name, None, description, data, run, {}, check, real=True)


def with_tied_model(X):
    return X, fm.gmm(X, 32, covariance="tied", init="k-means++", max_iter=3, tol=0, rng=0).model


def dithered_pixels():
    """Whole numbers would leave components flat in the blank corners."""
    X = FASHION.rows()[:20_000]
    return X + np.random.default_rng(0).random(X.shape)


WORKLOADS = [
    lloyd("lloyd-2", blob_data(1_000_000, 2, 8), 8),
    alone(
        "predict-one",
        "The nearest centre of each of 150 lone rows: iris",
        lambda: (X := IRIS.rows(), fm.kmeans(X, 3, rng=0)),
        lambda X, fit: np.concatenate([fm.predict(fit, row) for row in X[:, None]]),
        SameValues("mean label", np.mean, 0),
    ),
    alone(
        "densities-tied",
        f"Log densities of a tied mixture, k=32: {FASHION_50.title}",
        lambda: with_tied_model(FASHION_50.rows()),
        lambda X, model: fm.log_density(model, X).mean(),
        SameScore("mean log-likelihood", lambda score, *_: score, 1e-9),
    ),
    same_start(
        "em-diag-pixels", Data("20,000 rows of Fashion, dithered", dithered_pixels, real=True), 64, "diag"
    ),
]
