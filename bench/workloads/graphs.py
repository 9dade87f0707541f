"""Spectral clustering, linkage along a graph, OPTICS, mean shift, memberships and time warping."""

import dataclasses

import numpy as np

import fastmix as fm

from ..harness.checks import NoWorse, SameClusters, SameValues
from ..harness.forms import peer_threads
from ..harness.workload import BIRCH, EMBEDDINGS, FASHION, FASHION_50, FLOW, Data, Workload, first, photo
from . import in_numpy

NEIGHBORS = 10
MIN_SAMPLES = 10


def row(name, job, description, data, arguments, fastmix, peers, check, target=None, **options):
    """`arguments` makes every contender's from the rows."""
    description = f"{description}: {data.title}"
    return Workload(
        name,
        job,
        description,
        lambda: arguments(data.rows()),
        fastmix,
        peers,
        check,
        target,
        data.real,
        **options,
    )


def normalized_cut(labels, X, k):
    links = fm.knn(X, None, NEIGHBORS).indices
    ends = np.stack([labels.repeat(NEIGHBORS), labels[links].ravel()])
    return (np.bincount(ends[:, ends[0] != ends[1]].ravel(), minlength=k) / np.bincount(ends.ravel())).sum()


def sklearn_spectral(solver):
    def run(X, k):
        from sklearn.cluster import SpectralClustering

        # It counts a row among its own neighbours.
        options = {"affinity": "nearest_neighbors", "n_neighbors": NEIGHBORS + 1, "n_jobs": peer_threads()}
        return SpectralClustering(k, eigen_solver=solver, random_state=0, **options).fit(X).labels_

    return run


def spectral(name, data, k, solver, target=None):
    return row(
        name,
        "Spectral clustering",
        f"Spectral, {NEIGHBORS} neighbours, k={k}",
        data,
        lambda X: (X, k),
        lambda X, k: fm.spectral(X, k, n_neighbors=NEIGHBORS, rng=0).labels,
        {"scikit-learn": sklearn_spectral(solver)},
        NoWorse("normalised cut", normalized_cut, 0.02),
        target,
    )


def small_photo():
    """Means of four pixels. The dither breaks ties, which each library would in its own way."""
    pixels = np.pad(photo(np.float64).reshape(427, 640, 3), [(0, 1), (0, 0), (0, 0)], "edge")
    means = pixels.reshape(214, 2, 320, 2, 3).mean(axis=(1, 3)).reshape(-1, 3)
    return means + np.random.default_rng(0).uniform(-1e-3, 1e-3, means.shape)


def with_grid(X):
    from sklearn.feature_extraction.image import grid_to_graph

    return X, grid_to_graph(214, 320).tocsr()


def sklearn_ward(X, grid):
    from sklearn.cluster import ward_tree

    return ward_tree(X, connectivity=grid, return_distance=True)[-1]


def fastcluster_cosine(X):
    import fastcluster

    return fastcluster.linkage(in_numpy.condensed_cosines(X), "average", preserve_input=False)[:, 2]


def sklearn_optics(X):
    from sklearn.cluster import OPTICS

    return OPTICS(min_samples=MIN_SAMPLES).fit(X).labels_


def sklearn_mean_shift(X, bandwidth, seeds):
    from sklearn.cluster import MeanShift

    return MeanShift(bandwidth=bandwidth, bin_seeding=seeds == "bins", n_jobs=peer_threads()).fit(X).labels_


def mean_shift(name, step, seeds, peers, target=None):
    return row(
        name,
        "Mean shift",
        f"Mean shift from {seeds}, bandwidth 0.1",
        Data(f"every {step}th pixel of photo", lambda: photo(np.float64)[::step].copy(), real=True),
        lambda X: (X, 0.1, seeds),
        lambda X, bandwidth, seeds: fm.mean_shift(X, bandwidth, seeds=seeds).labels,
        peers,
        SameClusters("clusters", lambda labels: labels.max() + 1, 0.01),
        target,
    )


def topic_like():
    """As the reduced embeddings of documents are: many tight clusters in five columns, among noise."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 10, (130, 5))[rng.integers(130, size=20_000)]
    return X + rng.normal(size=X.shape) * np.where(rng.random((len(X), 1)) < 0.2, 1.5, 0.15)


def with_both_fits(X):
    import hdbscan

    return X, fm.hdbscan(X, 15), hdbscan.HDBSCAN(15, 14, prediction_data=True).fit(X)


def package_memberships(X, fit, peer):
    import hdbscan

    return hdbscan.all_points_membership_vectors(peer)


def share_in_own_cluster(shares, X, fit, peer):
    """Of the clustered rows, those whose highest membership is their cluster's commonest."""
    labels, highest = fit.labels[fit.labels >= 0], shares[fit.labels >= 0].argmax(axis=1)
    return sum(np.bincount(highest[labels == c]).max() for c in range(fit.n_clusters)) / len(labels)


def dtaidistance(X, window):
    from dtaidistance import dtw

    # Its window is one more than the greatest shift.
    return dtw.distance_matrix_fast(X, window=window and window + 1, parallel=peer_threads() > 1)


def warping(name, data, window, target=None):
    return row(
        name,
        "Time warping",
        "DTW of all pairs" + (f", window {window}" if window else ""),
        data,
        lambda X: (X, window),
        lambda X, window: fm.pairwise_distances(X, metric="dtw", window=window),
        {"dtaidistance": dtaidistance},
        SameValues("mean distance", np.mean, 1e-12),
        target,
    )


def spiral():
    turns = np.linspace(3, 30, 30_000)[:, None]
    return turns * np.hstack([np.cos(turns), np.sin(turns)]) + np.random.default_rng(0).normal(
        0, 0.1, (30_000, 2)
    )


WALKS = Data(
    "512 random walks of 128", lambda: np.random.default_rng(0).normal(size=(512, 128)).cumsum(axis=1)
)
SCANS = Data(
    "400 pictures of Fashion, as series of 784", lambda: FASHION.rows()[:400].astype(np.float64), real=True
)
LABELS = SameClusters("clusters", lambda labels: labels.max() + 1, 0.001)
HEIGHTS = SameValues("sum of heights", np.sum, 1e-6)

WORKLOADS = [
    spectral("spectral-fashion-50", first(20_000, FASHION_50), 10, "lobpcg", 5),
    spectral(
        "spectral-birch",
        first(30_000, Data("birch1, shuffled", lambda: np.random.default_rng(0).permutation(BIRCH.rows()))),
        10,
        "arpack",
    ),
    spectral("spectral-spiral", Data("30,000 points along a spiral", spiral), 10, "arpack"),
    row(
        "linkage-ward-grid",
        "Linkage along a graph",
        "Linkage, ward, of pixels that touch",
        Data("photo at 214 by 320", small_photo, real=True),
        with_grid,
        lambda X, grid: fm.linkage(X, connectivity=grid)[:, 2],
        {"scikit-learn": sklearn_ward},
        HEIGHTS,
        20,
    ),
    row(
        "linkage-cosine-embeddings",
        "Linkage",
        "Linkage, average, cosine",
        first(15_000, EMBEDDINGS),
        lambda X: (X.astype(np.float64),),
        lambda X: fm.linkage(X, "average", metric="cosine")[:, 2],
        {"fastcluster": fastcluster_cosine},
        HEIGHTS,
        tries_forms=False,
    ),
    row(
        "optics-flow",
        "OPTICS",
        f"OPTICS, min_samples {MIN_SAMPLES}",
        first(10_000, FLOW),
        lambda X: (X,),
        lambda X: fm.optics(X, MIN_SAMPLES).labels,
        {"scikit-learn": sklearn_optics, "NumPy": lambda X: in_numpy.optics(X, MIN_SAMPLES)},
        LABELS,
        50,
    ),
    mean_shift("mean-shift-photo", 10, "rows", {"NumPy": in_numpy.mean_shift}, 50),
    mean_shift(
        "mean-shift-bins-photo",
        10,
        "bins",
        {"scikit-learn": sklearn_mean_shift, "NumPy": in_numpy.mean_shift},
    ),
    row(
        "memberships",
        "Soft memberships",
        "Soft memberships of HDBSCAN",
        Data("20,000 rows of 5 columns, in 130 clusters and noise", topic_like),
        with_both_fits,
        lambda X, fit, peer: fm.responsibilities(dataclasses.replace(fit), X),  # With nothing cached.
        {"hdbscan": package_memberships},
        NoWorse("share in own cluster", share_in_own_cluster, 0, higher_is_better=True),
        50,
        tries_forms=False,
    ),
    warping("dtw", WALKS, None, 25),
    warping("dtw-fashion", SCANS, 30),
]
