"""Real data. A row is skipped where its public data set is absent."""

from tests.support import read_data

from . import density, hierarchy, kmeans, mixture, neighbors
from .edges import reshaped


def pendigits(name="pendigits_train.csv.gz"):
    return read_data(name)[:, :-1].copy()


def birch():
    return read_data("sipu/birch1.csv.gz")[:, :2].copy()


def finland():
    return read_data("mopsi_finland.csv")


def lloyd(name, rows, k):
    return reshaped(
        kmeans.lloyd("16", None),
        f"lloyd-{name}",
        f"Lloyd, float32, 30 iterations: {name}, k={k}",
        lambda: (X := rows().astype("f4"), X[:: len(X) // k][:k].copy()),
        ["scikit-learn", "faiss"],
    )


WORKLOADS = [
    lloyd("pendigits", pendigits, 10),
    lloyd("birch1", birch, 100),
    mixture.default_fit("gmm-finland", "Mopsi Finland, k=10", finland, 10, None),
    density.row("dbscan-birch1", "birch1", birch, 8000, ["dbscan", "scikit-learn"], None),
    reshaped(
        hierarchy.row("", "single", 0, 2, {"quitefastmst": hierarchy.quitefastmst_tree}, None),
        "single-finland",
        "Linkage, single: Mopsi Finland",
        lambda: (finland(), "single"),
    ),
    reshaped(
        neighbors.WORKLOADS[0],
        "knn-pendigits",
        "Exact 10-NN: pendigits, test rows among training rows",
        lambda: (pendigits(), pendigits("pendigits_test.csv")),
    ),
]
