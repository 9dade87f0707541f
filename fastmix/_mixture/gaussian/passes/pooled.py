"""The E-step of a tied fit, as one linear pass.

The scatter within the components is that of all rows less that between the means, and the first never
changes. The densities have one square in common, whose sum over the rows follows from it too.
"""

import numpy as np

from ...._runtime.buffers import Array
from ...._runtime.loading import cached_property
from ...kernels.posteriors import Outputs
from ...linear_passes import linear_sums
from ...rows import Rows, require_finite
from ..parameters import GaussianParameters
from ..stats import GaussianStats
from ..structures import STRUCTURES, per_component
from . import forms
from .dense import whole_stats


class PooledPasses:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    def expect(self, model: GaussianParameters, labels: Array) -> GaussianStats | None:
        """Each component gets its share of the pooled scatter. None if digits would cancel."""
        rows, dtype = self._rows, self._rows.X.dtype
        centered = forms.centered(model, dtype)
        if not (linear := forms.without_shared_square(centered)):
            return None
        counts, sums, log_likelihood = linear_sums(linear, model._cutoffs(dtype), rows, Outputs(labels))
        offsets = np.divide(sums, counts[:, None], out=centered.gaps.copy(), where=counts[:, None] > 1e-300)
        counts, whole = counts * rows.scale, self._whole
        center = whole.means - centered.origin
        gaps = (offsets - center) * np.sqrt(counts)[:, None]
        between = np.einsum("ca,cb->ab", gaps, gaps)
        within = whole.scatter[0] - between
        if not (between.diagonal() < forms.MOST_DEVIATIONS[dtype.itemsize] ** 2 * within.diagonal()).all():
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

    @cached_property
    def _whole(self) -> GaussianStats:
        return whole_stats(self._rows, STRUCTURES["full"])
