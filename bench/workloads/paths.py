"""For each of fastmix's paths, a row that shows what it is for. Some rows serve for nothing else."""

import numpy as np

import fastmix as fm

from ..harness.checks import SameScore, SameValues
from ..harness.workload import FASHION_50, FINLAND, IRIS, Data, Workload, blob_data
from .mixture import same_start

SHOWCASES = {
    "few-rows": "predict-one",
    "bounds": "lloyd-16",
    "movers": "lloyd-128",
    "filter": "lloyd-photo",
    "tile-bounds": "lloyd-fashion-50",
    "group-bounds": "lloyd-embeddings",
    "coded-seeds": "quick-embeddings-8192",
    "small-lloyd": "kmeans-iris",
    "tree": "knn-500",
    "convoys": "knn-flow",
    "rough-lists": "knn-fashion-50",
    "screen": "knn-embeddings",
    "sketches": "lloyd-fashion",
    "byte-codes": "knn-embeddings",
    "float32-codes": "dbscan-8",
    "few-queries": "knn-one",
    "guided-scan": "dbscan-flow",
    "grid": "dbscan-finland",
    "small-dbscan": "dbscan-iris",
    "counted-cores": "hdbscan-large-cores",
    "audit": "pam",
    "squares": "em-diag-32",
    "wide-diagonal": "em-diag-embeddings",
    "products": "em-full-8",
    "whiten-once": "densities-tied",
    "pooled-scatter": "em-tied-32",
    "grouped-rows": "em-fashion-50",
    "column-order": "em-diag-reversed",
    "float32-passes": "em-flow-float32",
    "thin-sums": "em-fashion-50-float32",
    "small-em": "gmm-iris",
    "cells": "gmm-million",
    "float32-start": "gmm-fashion-50",
    "approach": "gmm-million",
    "rosters": "gmm-embeddings",
    "batched-refits": "bootstrap-iris",
    "scaled-chain": "hmm",
    "packed-bits": "em-bernoulli",
    "whole-kmeans": "gmm-finland",
    "columns-in-lanes": "each-columns",
    "pooled-seeds": "kmeans-fashion",
    "sketched-splits": "quick-fashion",
    "boruvka": "hdbscan-flow",
    "rough-edges": "hdbscan-fashion-50",
    "sifted-edges": "hdbscan-embeddings",
    "rims": "memberships",
    "sparse-optics": "optics-flow",
    "cluster-sums": "linkage-cosine-embeddings",
    "factored-graph": "spectral-spiral",
    "ledger": "pam-fashion-50",
}


def alone(name, description, data, run, check):
    return Workload(name, None, description, data, run, {}, check, real=True)


def with_tied_model(X):
    return X, fm.gmm(X, 32, covariance="tied", init="k-means++", max_iter=3, tol=0, rng=0).model


REVERSED = Data("Fashion-50, widest column last", lambda: FASHION_50.rows()[:, ::-1].copy(), real=True)

WORKLOADS = [
    same_start("em-full-8", blob_data(200_000, 8, 32), 32, "full"),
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
    alone(
        "hdbscan-large-cores",
        f"HDBSCAN, sizes 1000: {FINLAND.title}",
        lambda: (FINLAND.rows(),),
        lambda X: fm.hdbscan(X, 1000).core_distances,
        SameValues("mean core distance", np.mean, 0),
    ),
    alone(
        "bootstrap-iris",
        "The jackknife of two Gaussians: iris",
        lambda: (X := IRIS.rows(), fm.gmm(X, 2, rng=0)),
        lambda X, fit: fm.bootstrap(fit, X, method="jackknife").standard_errors.means,
        SameValues("mean standard error", np.mean, 1e-3),
    ),
    same_start("em-diag-reversed", REVERSED, 256, "diag"),
]
