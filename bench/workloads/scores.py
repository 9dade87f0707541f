"""Cluster scores."""

import fastmix as fm

from ..harness.checks import SameScore
from ..harness.workload import FASHION_50, Workload, blob_data, first
from . import in_numpy


def sklearn_silhouette(X, labels):
    from sklearn.metrics import silhouette_score

    return silhouette_score(X, labels)


def silhouette(name, data, k, target=None):
    return Workload(
        name=name,
        job="Silhouette",
        description=f"Silhouette, k={k}: {data.title}",
        data=lambda: (X := data.rows(), fm.kmeans(X, k, rng=0).labels),
        fastmix=lambda X, labels: fm.silhouette(X, labels).score,
        peers={"scikit-learn": sklearn_silhouette, "NumPy": in_numpy.silhouette},
        check=SameScore("score", lambda score, *_: score, 1e-5, absolute=True),
        target=target,
        real=data.real,
    )


def dispersion(name, title):
    def peer(X, labels):
        from sklearn import metrics

        return getattr(metrics, f"{name}_score")(X, labels)

    return Workload(
        name=f"{name.replace('_', '-')}-fashion-50",
        job="Dispersion scores",
        description=f"{title} score, k=100: {FASHION_50.title}",
        data=lambda: (X := FASHION_50.rows(), fm.kmeans(X, 100, max_iter=5, tol=0, rng=0).labels),
        fastmix=getattr(fm, name),
        peers={"scikit-learn": peer},
        check=SameScore("score", lambda score, *_: score, 1e-5),
        real=True,
    )


WORKLOADS = [
    dispersion("calinski_harabasz", "Calinski-Harabasz"),
    dispersion("davies_bouldin", "Davies-Bouldin"),
    silhouette("silhouette-fashion-50", first(20_000, FASHION_50), 10),
    silhouette("silhouette", blob_data(20_000, 16, 20), 20, 5),
]
