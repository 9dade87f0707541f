"""One weighted sample to seed from, for fits so short that seeding from all the rows would take longer.

Half the sample is drawn by weight, and half by squared distance from the middle, so that far rows are in it.

O. Bachem, M. Lucic and A. Krause, "Scalable k-means clustering via lightweight coresets", KDD 2018.
"""

import numpy as np

from ..._geometry.layout import rough_center
from ..._runtime.buffers import Array
from ..._runtime.options import Random
from ..nearest.plan import track
from ..points import weighted
from .draws import draw_evenly

_ROWS_A_CENTER, _FEWEST_SAMPLED = 16, 4096


def sample_for(X: Array, weights: Array | None, k: int, rng: Random) -> tuple[Array, Array | None]:
    """Rows and weights whose inertia about k centres is like that of X. Few rows are their own sample."""
    size = max(_ROWS_A_CENTER * k, _FEWEST_SAMPLED)
    if len(X) <= 2 * size:
        return X, weights
    masses = np.ones(len(X)) if weights is None else weights
    errors = weighted(track(X, rough_center(X)[None]).errors(None)[0], weights)
    chances = masses / masses.sum() + errors / (errors.sum() or 1)
    rows, times = draw_evenly(chances, len(X), size, rng)
    return X[rows], masses[rows] * times / chances[rows]
