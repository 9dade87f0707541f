"""The E-step of a tied fit, as one linear pass.

The scatter within the components is that of all rows less that between the means, and the first never
changes. The densities have one square in common, whose sum over the rows follows from it too.
"""

import numpy as np

from ...kernels.posteriors import Outputs
from ...linear_passes import linear_sums
from ...rows import Rows, require_finite
from ..parameters import GaussianParameters
from ..stats import GaussianStats
from ..structures import STRUCTURES, per_component
from . import forms
from .dense import whole_stats


class PooledPasses:
    """For the rows of one fit, in either precision."""

    def __init__(self) -> None:
        self._wholes: dict[int, GaussianStats] = {}

    def expect(self, model: GaussianParameters, rows: Rows, outputs: Outputs) -> GaussianStats | None:
        """Each component gets its share of the pooled scatter. None if digits would cancel."""
        dtype = rows.X.dtype
        centered = forms.centered(model, dtype)
        if not (linear := forms.without_shared_square(centered)):
            return None
        counts, sums, log_likelihood = linear_sums(linear, model._cutoffs(dtype), rows, outputs)
        offsets = np.divide(sums, counts[:, None], out=centered.gaps.copy(), where=counts[:, None] > 1e-300)
        counts, whole = counts * rows.scale, self._whole(rows)
        center = whole.means - centered.origin
        gaps = (offsets - center) * np.sqrt(counts)[:, None]
        between = np.einsum("ca,cb->ab", gaps, gaps)
        within = whole.scatter[0] - between
        most_deviations = forms.MOST_DEVIATIONS_FOR_SUMS[dtype.itemsize]
        if not (between.diagonal() < most_deviations**2 * within.diagonal()).all():
            return None
        squares = model._precisions[0] * (whole.scatter[0] + whole.counts * np.outer(center, center))
        log_likelihood = log_likelihood * rows.scale - float(squares.sum()) / 2
        require_finite(log_likelihood, rows)
        means, scatter = (
            centered.origin + offsets,
            per_component(counts / counts.sum(), whole.scatter) * within,
        )
        stats = GaussianStats._unchecked(counts, means, scatter, model.covariance, log_likelihood)
        return None if stats._is_too_thin_for(dtype) else stats

    def _whole(self, rows: Rows) -> GaussianStats:
        if rows.X.itemsize not in self._wholes:
            self._wholes[rows.X.itemsize] = whole_stats(rows, STRUCTURES["full"])
        return self._wholes[rows.X.itemsize]
