"""k-medoids. Contenders return the medoids' row numbers."""

import numpy as np

import fastmix as fm

from ..checks import NoWorse
from ..forms import peer_threads
from ..workload import FASHION_50, Workload, blob_data, blobs, first


def fasterpam(D, k):
    import kmedoids

    return kmedoids.fasterpam(D, k, random_state=0, n_cpu=peer_threads()).medoids


def mean_distance(medoids, X, _):
    return np.min([np.linalg.norm(X - X[m], axis=1) for m in medoids], axis=0).mean()


def pam(name, data, k, target=None, order="C"):
    return Workload(
        name=name,
        job="PAM",
        description=f"PAM on a matrix{' in Fortran order' * (order == 'F')}, k={k}: {data.title}",
        data=lambda: (np.asarray(fm.pairwise_distances(data.rows()), order=order), k),
        fastmix=lambda D, k: fm.pam(D, k, metric="precomputed", rng=0).medoids,
        peers={"kmedoids": fasterpam},
        check=NoWorse("mean distance", lambda medoids, D, _: D[medoids].min(axis=0).mean(), 5e-3),
        target=target,
        real=data.real,
    )


WORKLOADS = [
    pam("pam-fashion-50", first(10_000, FASHION_50), 100, 4),
    pam("pam", blob_data(10_000, 16, 20), 20, 2.5),
    pam("pam-fortran", blob_data(10_000, 16, 20), 20, 2.5, order="F"),
    pam("pam-tiny", blob_data(300, 4, 5), 5, 1),
    Workload(
        name="clara",
        job=None,
        description="CLARA, k=20: blobs(1,000,000, 16, 20)",
        data=lambda: (blobs(1_000_000, 16, 20), 20),
        fastmix=lambda X, k: fm.clara(X, k, rng=0).medoids,
        peers={},
        check=NoWorse("mean distance", mean_distance, 5e-3),
    ),
]
