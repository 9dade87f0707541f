"""k-medoids. Contenders return the medoids' row numbers."""

import numpy as np

import fastmix as fm

from ..workload import Workload, blobs


def fasterpam(D, k):
    import kmedoids

    return kmedoids.fasterpam(D, k, random_state=0, n_cpu=2 if len(D) >= 1000 else 1).medoids


def mean_distance(medoids, X, _):
    return np.min([np.linalg.norm(X - X[m], axis=1) for m in medoids], axis=0).mean()


WORKLOADS = [
    Workload(
        name="pam",
        description="PAM on a precomputed matrix: blobs(10,000, 16, 20)",
        data=lambda: (fm.pairwise_distances(blobs(10_000, 16, 20)), 20),
        fastmix=lambda D, k: fm.pam(D, k, metric="precomputed", rng=0).medoids,
        peers={"kmedoids": fasterpam},
        quality=lambda medoids, D, _: D[medoids].min(axis=0).mean(),
        quality_name="mean distance",
        target=5,
    ),
    Workload(
        name="clara",
        description="CLARA: blobs(1,000,000, 16, 20)",
        data=lambda: (blobs(1_000_000, 16, 20), 20),
        fastmix=lambda X, k: fm.clara(X, k, rng=0).medoids,
        peers={},
        quality=mean_distance,
        quality_name="mean distance",
    ),
]
