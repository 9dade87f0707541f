"""HDBSCAN. Contenders return labels."""

import numpy as np

import fastmix as fm

from ..harness.checks import SameClusters
from ..harness.forms import peer_threads
from ..harness.workload import EMBEDDINGS, FASHION_50, FINLAND, FLOW, Data, Workload, blob_data, first
from . import in_numpy

SIZE, MIN_SAMPLES = 25, 10
# The peers break ties between merges by the order of the rows, which moves a few.
SAME_CLUSTERS = SameClusters("rows in clusters", lambda labels: np.count_nonzero(labels >= 0), 0.02)


def in_rust(X):
    import hdbscan_rs

    return hdbscan_rs.HDBSCAN(SIZE, MIN_SAMPLES).fit_predict(X)


# The next two do not count a row among its own neighbours.
def in_numba(X):
    import fast_hdbscan

    return fast_hdbscan.HDBSCAN(min_cluster_size=SIZE, min_samples=MIN_SAMPLES - 1).fit(X).labels_


def original(X):
    import hdbscan

    options = {"approx_min_span_tree": False, "core_dist_n_jobs": peer_threads()}
    return hdbscan.HDBSCAN(SIZE, MIN_SAMPLES - 1, **options).fit(X).labels_


def sklearn_hdbscan(X):
    from sklearn.cluster import HDBSCAN

    return HDBSCAN(SIZE, MIN_SAMPLES, n_jobs=peer_threads(), copy=False).fit(X).labels_


def condensed(first, second, heights):
    """The labels that scikit-learn gives a spanning tree."""
    from sklearn.cluster._hdbscan._linkage import MST_edge_dtype, make_single_linkage
    from sklearn.cluster._hdbscan._tree import tree_to_labels

    edges = np.rec.fromarrays([first, second, heights], MST_edge_dtype)
    return tree_to_labels(make_single_linkage(edges), SIZE)[0]


def by_quitefastmst(X):
    """It does not count a row either."""
    import quitefastmst

    heights, ends, *_ = quitefastmst.mst_euclid(X, MIN_SAMPLES - 1)
    return condensed(*ends.T, heights)


def dithered_finland():
    """Among its whole-numbered distances, the peers differ from themselves by 5% on shuffled rows."""
    X = FINLAND.rows()
    return X + np.random.default_rng(0).uniform(-0.5, 0.5, X.shape)


# In two dimensions this one chooses other clusters than all the rest do, so it does not race there.
RUST = {"hdbscan-rs": in_rust}
# In many dimensions this one is only approximate.
NUMBA = {"fast-hdbscan": in_numba}
TREE = {"quitefastmst": by_quitefastmst}
NUMPY = {"NumPy": lambda X: condensed(*in_numpy.reachability_tree(X, MIN_SAMPLES))}
OLDER = {"hdbscan": original, "scikit-learn": sklearn_hdbscan}


def row(name, data, peers, target=None):
    return Workload(
        name=name,
        job="HDBSCAN",
        description=f"HDBSCAN, sizes {SIZE} and {MIN_SAMPLES}: {data.title}",
        data=lambda: (data.rows(),),
        fastmix=lambda X: fm.hdbscan(X, SIZE, MIN_SAMPLES).labels,
        peers=peers,
        check=SAME_CLUSTERS,
        target=target,
        real=data.real,
    )


WORKLOADS = [
    row("hdbscan-flow", first(40_000, FLOW), RUST | NUMBA | TREE | OLDER, 3),
    row("hdbscan-fashion-50", first(15_000, FASHION_50), RUST | NUMPY | OLDER, 8),
    row("hdbscan-embeddings", first(8000, EMBEDDINGS), RUST | NUMPY),
    row(
        "hdbscan-finland", Data("Mopsi Finland, dithered", dithered_finland, real=True), NUMBA | TREE | OLDER
    ),
    row("hdbscan-2", blob_data(300_000, 2, 20), NUMBA | TREE | {"hdbscan": original}, 4),
]
