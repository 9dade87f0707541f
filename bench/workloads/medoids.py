"""k-medoids. Contenders return the medoids' row numbers."""

import numpy as np

import fastmix as fm

from ..harness.checks import NoWorse
from ..harness.forms import peer_threads
from ..harness.workload import FASHION_50, FLOW, Workload, blob_data, first
from . import in_numpy


def fasterpam(D, k):
    import kmedoids

    by_columns = D.T if D.flags.c_contiguous else D  # The same matrix, as kmedoids reads it.
    return kmedoids.fasterpam(by_columns, k, random_state=0, n_cpu=peer_threads()).medoids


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


def fasterpam_of_points(X, k):
    from sklearn.metrics import pairwise_distances

    return fasterpam(pairwise_distances(X), k)


def onebatch(X, k):
    from onebatch import OneBatchPAM

    return OneBatchPAM(k, random_state=0).fit(X).medoid_indices_


def fasterpam_of_sample(X, k):
    """And then every row's label, which fastmix gives too."""
    sample = np.random.default_rng(0).choice(len(X), min(len(X), 4000), replace=False)
    medoids = sample[fasterpam_of_points(X[sample], k)]
    in_numpy.nearest_centers(X, X[medoids])
    return medoids


def of_points(name, job, data, k, fit, peers):
    return Workload(
        name=name,
        job=job,
        description=f"{job} on points, k={k}: {data.title}",
        data=lambda: (data.rows(), k),
        fastmix=lambda X, k: fit(X, k, rng=0).medoids,
        peers=peers,
        check=NoWorse("mean distance", mean_distance, 5e-3),
        real=data.real,
    )


# onebatch has only float32.
BY_SAMPLES = {"onebatch": onebatch, "kmedoids, on 4,000 rows": fasterpam_of_sample}
WITH_MATRIX = {"kmedoids, with scikit-learn's matrix": fasterpam_of_points}

WORKLOADS = [
    pam("pam-fashion-50", first(10_000, FASHION_50), 100, 4),
    of_points("pam-points-fashion-50", "PAM", first(10_000, FASHION_50), 100, fm.pam, WITH_MATRIX),
    of_points("pam-points-flow", "PAM", first(10_000, FLOW), 20, fm.pam, WITH_MATRIX),
    of_points("clara-fashion-50", "CLARA", FASHION_50, 100, fm.clara, BY_SAMPLES),
    of_points("clara-flow", "CLARA", FLOW, 20, fm.clara, BY_SAMPLES),
    pam("pam", blob_data(10_000, 16, 20), 20, 2.5),
    pam("pam-fortran", blob_data(10_000, 16, 20), 20, 2.5, order="F"),
    pam("pam-tiny", blob_data(300, 4, 5), 5, 1),
    of_points("clara", "CLARA", blob_data(1_000_000, 16, 20), 20, fm.clara, BY_SAMPLES),
]
