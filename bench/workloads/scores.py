"""Cluster scores."""

import fastmix as fm

from ..harness.checks import SameScore
from ..harness.workload import FASHION_50, PENDIGITS, PHOTO, Workload, blob_data, first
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


def sklearn_information(a, b):
    from sklearn.metrics import adjusted_mutual_info_score

    return adjusted_mutual_info_score(a, b)


def two_palettes():
    X = PHOTO.rows()[:200_000]
    return tuple(fm.kmeans(X, 1000, max_iter=2, tol=0, rng=seed).labels for seed in (0, 1))


def package_dbcv(X, labels):
    from hdbscan.validity import validity_index

    return validity_index(X, labels)


WORKLOADS = [
    Workload(
        name="mutual-information-photo",
        job="Mutual information",
        description="Adjusted mutual information: two palettes of 1,000 colours for 200,000 pixels of photo",
        data=two_palettes,
        fastmix=fm.adjusted_mutual_info,
        peers={"scikit-learn": sklearn_information, "NumPy": in_numpy.adjusted_mutual_info},
        check=SameScore("score", lambda score, *_: score, 1e-8, absolute=True),
        target=20,
        real=True,
        tries_forms=False,
    ),
    # The package breaks the ties of its trees by the order of the rows, which moves the score a little.
    Workload(
        name="dbcv-pendigits",
        job="DBCV",
        description=f"DBCV of HDBSCAN's clusters: {PENDIGITS.title}",
        data=lambda: (X := PENDIGITS.rows(), fm.hdbscan(X, 50, 10).labels),
        fastmix=fm.dbcv,
        peers={"hdbscan": package_dbcv},
        check=SameScore("score", lambda score, *_: score, 0.05, absolute=True),
        real=True,
        tries_forms=False,
    ),
    dispersion("calinski_harabasz", "Calinski-Harabasz"),
    dispersion("davies_bouldin", "Davies-Bouldin"),
    silhouette("silhouette-fashion-50", first(20_000, FASHION_50), 10),
    silhouette("silhouette", blob_data(20_000, 16, 20), 20, 5),
]
