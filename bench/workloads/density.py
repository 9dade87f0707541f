"""DBSCAN. Contenders return labels."""

import importlib

import numpy as np

import fastmix as fm

from ..harness.checks import SameClusters
from ..harness.forms import peer_threads
from ..harness.workload import BIRCH, FASHION_50, FINLAND, FLOW, IRIS, Workload, blob_data, first
from . import in_numpy

MIN_SAMPLES = 10
# A border row in reach of two clusters may join either.
SAME_CLUSTERS = SameClusters("rows in clusters", lambda labels: np.count_nonzero(labels >= 0), 0.01)


def like_sklearn(module):
    def run(X, eps):
        estimator = importlib.import_module(f"{module}.cluster").DBSCAN
        return estimator(eps, min_samples=MIN_SAMPLES, n_jobs=peer_threads()).fit(X).labels_

    return run


def parallel_grid(X, eps):
    from dbscan import DBSCAN

    return DBSCAN(X, eps, MIN_SAMPLES)[0]


def by_products(X, eps):
    return in_numpy.dbscan_of_pairs(len(X), *in_numpy.pairs_within(X, eps), MIN_SAMPLES)


def by_tree(X, eps):
    from scipy.spatial import cKDTree

    pairs = cKDTree(X, balanced_tree=False).query_pairs(eps, output_type="ndarray")
    return in_numpy.dbscan_of_pairs(len(X), *pairs.T, MIN_SAMPLES)


NUMPY = {"NumPy": by_products}
BY_TREE = {"NumPy, with SciPy's tree": by_tree}
GRID = {"dbscan": parallel_grid}
SKLEARN = {"scikit-learn": like_sklearn("sklearn")}
INTELEX = {"intelex": like_sklearn("sklearnex")}


def row(name, data, eps, peers, target=None):
    return Workload(
        name=name,
        job="DBSCAN",
        description=f"DBSCAN, eps={eps:g}: {data.title}",
        data=lambda: (data.rows(), eps),
        fastmix=lambda X, eps: fm.dbscan(X, eps, MIN_SAMPLES).labels,
        peers=peers,
        check=SAME_CLUSTERS,
        target=target,
        real=data.real,
    )


WORKLOADS = [
    row("dbscan-flow", first(40_000, FLOW), 0.7, SKLEARN | INTELEX | NUMPY | BY_TREE),
    row("dbscan-fashion-50", first(30_000, FASHION_50), 3, SKLEARN | INTELEX | NUMPY),
    row("dbscan-finland", FINLAND, 100.5, GRID | SKLEARN | INTELEX),
    row("dbscan-iris", IRIS, 0.65, GRID | SKLEARN | INTELEX, 3),
    row("dbscan-2", blob_data(1_000_000, 2, 20), 0.03, GRID | SKLEARN, 3),
    row("dbscan-8", blob_data(100_000, 8, 20), 1.3, SKLEARN | INTELEX | BY_TREE, 8),
    row("dbscan-64", blob_data(30_000, 64, 20), 9, SKLEARN | INTELEX | NUMPY, 5),
    row("dbscan-all", blob_data(1_000_000, 2, 20), 100, GRID),
    row("dbscan-birch1", BIRCH, 8000, GRID | SKLEARN),
]
