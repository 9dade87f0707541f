"""Linkage. Contenders return the heights of their merges."""

import fastmix as fm

from ..workload import Workload, blobs


def fastcluster_matrix(X, method):
    import fastcluster

    return fastcluster.linkage(X, method)[:, 2]


def fastcluster_vector(X, method):
    import fastcluster

    return fastcluster.linkage_vector(X, method)[:, 2]


def quitefastmst_tree(X, _):
    import quitefastmst

    return quitefastmst.mst_euclid(X)[0]


def row(name, method, n, d, peers, target):
    return Workload(
        name=name,
        description=f"Linkage, {method}: blobs({n:,}, {d}, 20)",
        data=lambda: (blobs(n, d, 20), method),
        fastmix=lambda X, method: fm.linkage(X, method)[:, 2],
        peers=peers,
        quality=lambda heights, *_: heights.sum(),
        quality_name="sum of heights",
        target=target,
    )


BOTH = {"fastcluster": fastcluster_matrix, "fastcluster, vector": fastcluster_vector}

WORKLOADS = [
    row("linkage-ward", "ward", 10_000, 10, BOTH, 4),
    row("linkage-average", "average", 10_000, 10, {"fastcluster": fastcluster_matrix}, 3),
    row("linkage-single", "single", 10_000, 10, BOTH, 4),
    row("linkage-single-2", "single", 250_000, 2, {"quitefastmst": quitefastmst_tree}, 1),
]
