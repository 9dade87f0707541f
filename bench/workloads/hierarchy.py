"""Linkage. Contenders return the heights of their merges, in rising order."""

import numpy as np

import fastmix as fm

from ..harness.checks import SameValues
from ..harness.workload import FASHION_50, FINLAND, FLOW, Workload, blob_data, first

SAME_HEIGHTS = SameValues("sum of heights", np.sum, 1e-5)


def scipy_linkage(X, method):
    from scipy.cluster.hierarchy import linkage

    return linkage(X, method)[:, 2]


def fastcluster_matrix(X, method):
    import fastcluster

    return fastcluster.linkage(X, method)[:, 2]


def fastcluster_vector(X, method):
    import fastcluster

    return fastcluster.linkage_vector(X, method)[:, 2]


def quitefastmst_tree(X, _):
    import quitefastmst

    return quitefastmst.mst_euclid(X)[0]


MATRIX = {"fastcluster": fastcluster_matrix, "SciPy": scipy_linkage}
VECTOR = {"fastcluster, vector": fastcluster_vector}
TREE = {"quitefastmst": quitefastmst_tree}
PEERS = {"ward": MATRIX | VECTOR, "average": MATRIX, "single": MATRIX | VECTOR | TREE}


def row(name, method, data, target=None, peers=None):
    return Workload(
        name=name,
        job="Linkage",
        description=f"Linkage, {method}: {data.title}",
        data=lambda: (data.rows(), method),
        fastmix=lambda X, method: fm.linkage(X, method)[:, 2],
        peers=peers or PEERS[method],
        check=SAME_HEIGHTS,
        target=target,
        real=data.real,
    )


WORKLOADS = [
    row("linkage-ward-flow", "ward", first(10_000, FLOW)),
    row("linkage-average-fashion-50", "average", first(10_000, FASHION_50)),
    row("linkage-single-flow", "single", first(40_000, FLOW), 1, VECTOR | TREE),
    row("linkage-single-finland", "single", FINLAND),
    row("linkage-ward", "ward", blob_data(10_000, 10, 20), 4),
    row("linkage-average", "average", blob_data(10_000, 10, 20), 3),
    row("linkage-single", "single", blob_data(10_000, 10, 20), 4),
    row("linkage-single-2", "single", blob_data(250_000, 2, 20), 1, TREE),
    row("linkage-tiny", "ward", blob_data(50, 4, 20)),
    row("linkage-d1000", "ward", blob_data(1500, 1000, 20)),
]
