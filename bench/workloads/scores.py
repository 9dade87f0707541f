"""Cluster scores."""

import fastmix as fm

from ..workload import Workload, blobs


def labelled(n, d, k):
    X = blobs(n, d, k)
    return X, fm.kmeans(X, k, rng=0).labels


def sklearn_silhouette(X, labels):
    from sklearn.metrics import silhouette_score

    return silhouette_score(X, labels)


WORKLOADS = [
    Workload(
        name="silhouette",
        description="Silhouette: blobs(20,000, 16, 20)",
        data=lambda: labelled(20_000, 16, 20),
        fastmix=lambda X, labels: fm.silhouette(X, labels).score,
        peers={"scikit-learn": sklearn_silhouette},
        quality=lambda score, *_: score,
        quality_name="score",
        target=5,
    )
]
