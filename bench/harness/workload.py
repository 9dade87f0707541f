"""What a row of the benchmark table is, and the data that rows share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..datasets import built, public, unsaturated_flow
from .checks import SameScore


@dataclass(frozen=True)
class Workload:
    """One piece of work, done by fastmix and by each peer.

    `data()` returns the arguments of every contender, the rows first. A peer imports its package when
    it is called. All return the same kind of answer, for `check` to compare.
    """

    name: str
    # The line of the README's table that the row counts towards; None if its peer is fastmix itself.
    job: str | None
    description: str
    data: Callable
    fastmix: Callable
    peers: dict[str, Callable]
    check: SameScore
    # The least acceptable ratio of the fastest peer's time to fastmix's.
    target: float | None = None
    real: bool = False
    # For a row that is about one thread count.
    threads: int | None = None
    tries_forms: bool = True
    # Peers that run another algorithm. Their answers' quality is shown, but fastmix is not held to it.
    other_methods: tuple[str, ...] = ()


@dataclass(frozen=True)
class Data:
    """Rows that are made when they are needed, and what the tables call them."""

    title: str
    rows: Callable
    real: bool = False


def blob_data(n, d, k, dtype=np.float64):
    title = f"blobs({n:,}, {d:,}, {k:,})" + ", float32" * (dtype == np.float32)
    return Data(title, lambda: blobs(n, d, k, dtype))


def uniform_data(n, d):
    return Data(f"uniform({n:,}, {d}), float32", lambda: uniform(n, d, np.float32))


def blobs(n, d, k, dtype=np.float64):
    """k centres from N(0, 36/d) per coordinate; each row is one of them plus N(0, 1) noise."""
    rng = np.random.default_rng(0)
    centers = rng.normal(scale=6 / np.sqrt(d), size=(k, d))
    X = rng.normal(size=(n, d))
    X += centers[rng.integers(k, size=n)]
    return X.astype(dtype, copy=False)


def uniform(n, d, dtype=np.float64):
    return np.random.default_rng(0).random((n, d)).astype(dtype, copy=False)


def photo(dtype=np.float32):
    """scikit-learn's china.jpg as 273,280 rows of red, green and blue in [0, 1]."""
    from sklearn.datasets import load_sample_image

    return (load_sample_image("china.jpg").reshape(-1, 3) / 255).astype(dtype)


def iris():
    from sklearn.datasets import load_iris

    return load_iris().data


def distinct_start(X, k):
    """Random rows, no two alike: each library refills an empty cluster in its own way."""
    drawn = X[np.random.default_rng(0).permutation(len(X))[: 4 * k + 1000]]
    return drawn[np.sort(np.unique(drawn, axis=0, return_index=True)[1])[:k]]


def first(count, data):
    return Data(f"{count:,} rows of {data.title}", lambda: data.rows()[:count].copy(), data.real)


def in_float32(data):
    return Data(f"{data.title}, float32", lambda: data.rows().astype(np.float32), data.real)


def in_float64(data):
    title = data.title.removesuffix(", float32")
    return Data(title, lambda: data.rows().astype(np.float64), data.real)


def _pendigits():
    files = "pendigits_train.csv.gz", "pendigits_test.csv"
    return np.concatenate([public(file)[:, :-1] for file in files])


IRIS = Data("iris", iris, real=True)
PHOTO = Data("photo, float32", photo, real=True)
FASHION = Data("Fashion, float32", lambda: built("fashion"), real=True)
FASHION_50 = Data("Fashion-50", lambda: built("fashion-50"), real=True)
FLOW = Data("Flow", lambda: built("flow"), real=True)
UNSATURATED_FLOW = Data("Flow, unsaturated", unsaturated_flow, real=True)
EMBEDDINGS = Data("Embeddings, float32", lambda: built("embeddings"), real=True)
PENDIGITS = Data("pendigits", _pendigits, real=True)
FINLAND = Data("Mopsi Finland", lambda: public("mopsi_finland.csv"), real=True)
BIRCH = Data("birch1", lambda: public("sipu/birch1.csv.gz")[:, :2].copy())
