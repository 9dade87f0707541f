"""What the summaries of DBSCAN and HDBSCAN share."""

import numpy as np

from .._runtime.buffers import Array
from .._runtime.summary import extent_of


def headline_with_noise(labels: Array, n_clusters: int, points: Array | None) -> str:
    noise, d = np.count_nonzero(labels < 0), None if points is None else points.shape[1]
    of_noise = f"{noise:,} ({noise / len(labels):.1%}) as noise" if noise else "no noise"
    return f"{extent_of(n_clusters, 'cluster', len(labels), d)}, with {of_noise}"
