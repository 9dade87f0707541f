"""DBSCAN. Contenders return labels."""

import numpy as np

import fastmix as fm

from ..workload import Workload, blobs, iris

MIN_SAMPLES = 10


def like_sklearn(module):
    def run(X, eps):
        estimator = __import__(f"{module}.cluster", fromlist=["DBSCAN"]).DBSCAN
        return estimator(eps, min_samples=MIN_SAMPLES, n_jobs=2 if len(X) > 1000 else None).fit(X).labels_

    return run


def parallel_grid(X, eps):
    from dbscan import DBSCAN

    return DBSCAN(X, eps, MIN_SAMPLES)[0]


PEERS = {
    "dbscan": parallel_grid,
    "scikit-learn": like_sklearn("sklearn"),
    "intelex": like_sklearn("sklearnex"),
}


def row(name, description, data, eps, peers, target):
    return Workload(
        name=name,
        description=f"DBSCAN, eps={eps}: {description}",
        data=lambda: (data(), eps),
        fastmix=lambda X, eps: fm.dbscan(X, eps, MIN_SAMPLES).labels,
        peers={peer: PEERS[peer] for peer in peers},
        quality=lambda labels, *_: np.count_nonzero(labels >= 0),
        quality_name="rows in clusters",
        target=target,
    )


WORKLOADS = [
    row(
        "dbscan-2",
        "blobs(1,000,000, 2, 20)",
        lambda: blobs(1_000_000, 2, 20),
        0.03,
        ["dbscan", "scikit-learn"],
        3,
    ),
    row(
        "dbscan-8",
        "blobs(100,000, 8, 20)",
        lambda: blobs(100_000, 8, 20),
        1.3,
        ["intelex", "scikit-learn"],
        8,
    ),
    row(
        "dbscan-64",
        "blobs(30,000, 64, 20)",
        lambda: blobs(30_000, 64, 20),
        9,
        ["intelex", "scikit-learn"],
        2.5,
    ),
    row("dbscan-all", "blobs(1,000,000, 2, 20)", lambda: blobs(1_000_000, 2, 20), 100, ["dbscan"], None),
    row("dbscan-iris", "iris", iris, 0.6, ["scikit-learn"], 3),
]
