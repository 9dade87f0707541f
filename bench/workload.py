"""What a row of the benchmark table is, and the data that rows share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Workload:
    """One job, done by fastmix and by each peer.

    `data()` returns the arguments of every contender. A peer imports its package when it is
    called, and is skipped if that fails. `quality(answer, *data)` scores an answer outside the
    timing, so all contenders return the same kind of answer.
    """

    name: str
    description: str
    data: Callable
    fastmix: Callable
    peers: dict[str, Callable]
    quality: Callable
    quality_name: str
    # The least acceptable ratio of the fastest peer's time to fastmix's.
    target: float | None = None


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
