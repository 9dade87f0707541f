"""Neighbours and distances. Contenders return distances."""

import importlib

import numpy as np

import fastmix as fm

from ..datasets import public_path
from ..harness.checks import SameValues
from ..harness.forms import peer_threads
from ..harness.workload import (
    EMBEDDINGS,
    FASHION,
    FASHION_50,
    FLOW,
    PENDIGITS,
    Workload,
    blob_data,
    first,
    in_float32,
    in_float64,
)

# Peers that use dot products in float32 lose about half the digits of a short distance.
SAME_DISTANCES = SameValues("mean distance", lambda distances: distances.mean(dtype=np.float64), 1e-3)


def quitefastmst_knn(X, queries, k):
    import quitefastmst

    return quitefastmst.knn_euclid(X, k, queries)[0]


def pykdtree_knn(X, queries, k):
    from pykdtree.kdtree import KDTree

    return KDTree(X).query(queries, k)[0]


def flannrust_knn(X, queries, k):
    from flannrust import KDTree

    return np.sqrt(KDTree(X, threads=peer_threads()).query(queries, k, workers=peer_threads())[0])


def scipy_knn(X, queries, k):
    from scipy.spatial import cKDTree

    return cKDTree(X, balanced_tree=False).query(queries, k, workers=peer_threads())[0]


def faiss_knn(X, queries, k):
    import faiss

    return np.sqrt(faiss.knn(queries, X, k)[0])


def like_sklearn(module):
    def run(X, queries, k):
        estimator = importlib.import_module(f"{module}.neighbors").NearestNeighbors
        return estimator(n_neighbors=k, algorithm="brute").fit(X).kneighbors(queries)[0]

    return run


def scipy_pairwise(X, Y):
    from scipy.spatial.distance import cdist

    return cdist(X, Y)


def sklearn_pairwise(X, Y):
    from sklearn.metrics import pairwise_distances

    return pairwise_distances(X, Y)


TREES = {
    "quitefastmst": quitefastmst_knn,
    "pykdtree": pykdtree_knn,
    "flannrust": flannrust_knn,
    "SciPy": scipy_knn,
}
FLOAT64_SCANS = {"intelex": like_sklearn("sklearnex"), "scikit-learn": like_sklearn("sklearn")}
SCANS = {"faiss": faiss_knn} | FLOAT64_SCANS


def knn(name, data, queries, peers, target=1, k=10):
    """The last rows of the data are the queries."""
    return Workload(
        name=name,
        job="Exact nearest neighbours",
        description=f"Exact {k}-NN, {queries:,} quer{'y' if queries == 1 else 'ies'}: {data.title}",
        data=lambda: (*np.split(data.rows(), [-queries]), k),
        fastmix=lambda X, queries, k: fm.knn(X, queries, k).distances,
        peers=peers,
        check=SAME_DISTANCES,
        target=target,
        real=data.real,
    )


def pairwise(name, data):
    return Workload(
        name=name,
        job="Distance matrix",
        description=f"Distances between two halves of {data.title}",
        data=lambda: np.split(data.rows(), 2),
        fastmix=fm.pairwise_distances,
        peers={"SciPy": scipy_pairwise, "scikit-learn": sklearn_pairwise},
        check=SAME_DISTANCES,
        target=1,
        real=data.real,
    )


def gower_package(_, codes, is_category):
    """On float32 codes it is twenty times quicker than on the frame."""
    import gower

    return gower.gower_matrix(codes, cat_features=is_category)


def gower_by_manhattan(frame, _, is_category):
    """Numbers over their ranges, and half of each category's indicator, since two of those differ."""
    import pandas as pd
    from scipy.spatial.distance import pdist, squareform

    numbers = frame.loc[:, ~is_category].to_numpy(np.float64)
    indicators = pd.get_dummies(frame.loc[:, is_category]).to_numpy(np.float64)
    rows = np.hstack([numbers / np.ptp(numbers, axis=0), indicators / 2]) / frame.shape[1]
    return squareform(pdist(rows, "cityblock"))


def bikeshare():
    import pandas as pd

    frame = pd.read_csv(public_path("bikeshare.csv"))
    is_category = ~frame.columns.isin(frame.select_dtypes("number").columns)
    codes = frame.assign(**{name: frame[name].factorize()[0] for name in frame.columns[is_category]})
    return frame, codes.to_numpy(np.float32), is_category


GOWER = Workload(
    name="gower-bikeshare",
    job="Gower's distance",
    description="Gower's distances among the rows of bikeshare",
    data=bikeshare,
    fastmix=lambda frame, *_: fm.pairwise_distances(frame, metric="gower"),
    peers={"gower": gower_package, "SciPy": gower_by_manhattan},
    check=SameValues("mean distance", lambda distances: distances.mean(dtype=np.float64), 1e-6),
    real=True,
    tries_forms=False,
)


def among_blobs(n, d, queries, dtype=np.float32):
    return blob_data(n + queries, d, 20, dtype), queries


WORKLOADS = [
    knn("knn-flow", FLOW, 10_000, TREES | FLOAT64_SCANS),
    knn("knn-flow-float32", in_float32(FLOW), 10_000, TREES | SCANS),
    knn("knn-fashion-50", FASHION_50, 10_000, FLOAT64_SCANS),
    knn("knn-fashion-50-float32", in_float32(FASHION_50), 10_000, SCANS),
    knn("knn-fashion", FASHION, 2000, SCANS, 3.5),
    knn("knn-embeddings", EMBEDDINGS, 2000, SCANS, 3.5),
    knn("knn-embeddings-float64", in_float64(EMBEDDINGS), 2000, FLOAT64_SCANS),
    knn("knn-pendigits", PENDIGITS, 3498, TREES | FLOAT64_SCANS),
    knn("knn-3", *among_blobs(1_000_000, 3, 200_000, np.float64), TREES, 1.2),
    knn("knn-64", *among_blobs(100_000, 64, 10_000), SCANS, 1.3),
    knn("knn-one", *among_blobs(100_000, 16, 1), SCANS),
    knn("knn-twenty", *among_blobs(100_000, 128, 20), SCANS),
    knn("knn-small", *among_blobs(1000, 2, 1000), TREES),
    knn("knn-d1", *among_blobs(50_000, 1, 20_000), {"pykdtree": pykdtree_knn, "SciPy": scipy_knn}),
    knn("knn-d1000", *among_blobs(5000, 1000, 1000), SCANS, 1.5),
    knn("knn-500", *among_blobs(20_000, 3, 2000, np.float64), TREES, k=500),
    pairwise("pairwise-fashion-50", first(10_000, FASHION_50)),
    pairwise("pairwise-16", blob_data(10_000, 16, 20)),
    pairwise("pairwise-512", blob_data(4000, 512, 20)),
    GOWER,
]
