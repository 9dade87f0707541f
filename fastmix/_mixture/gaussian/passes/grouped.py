"""The E-steps of one climb, over rows that are grouped so that far components can be skipped.

On real data most components are negligible for most rows. Once like rows are side by side, a whole
vector of them can give up a far component after its first few columns. The order decides only what is
saved, so it may be out of date.
"""

import math

import numpy as np

from ...._runtime.buffers import Array
from ...kernels.posteriors import Outputs
from ...rows import Rows
from ..kernels.gaussian_pass import Grouping
from ..model import GaussianModel
from ..stats import GaussianStats
from . import dense as passes

# In nanoseconds: a cheaper row of float64 would not repay being fetched out of order.
_CHEAPEST_ROW = 200
# Rows are grouped if, in a sample, less than this share of the pairs of a row and a component matter.
_MOST_LIVE_SHARE, _SAMPLE_ROWS = 0.45, 256
# A grouping ages slowly, so it is made after 1, 8, 64, ... passes.
_REGROUPING_FACTOR = 8
# Rows are told apart down to this far below the highest log density.
_DEPTHS = 2**12
# A thinner covariance might not factor as well with its columns in another order.
_MOST_CANCELLATION_TO_REORDER = 1e6


class GroupedPasses:
    def __init__(self, rows: Rows) -> None:
        self._rows, self._passes, self._next_grouping = rows, 0, 1
        self.grouping: Grouping | None = None

    def expect(self, model: GaussianModel, labels: Array) -> GaussianStats:
        self._passes += 1
        if self._passes == self._next_grouping:
            self._next_grouping *= _REGROUPING_FACTOR
            if self._pays_to_group(model):
                log_densities = np.empty(len(labels))
                stats = self.run(model, Outputs(labels, log_densities))
                self.grouping = _by_likeness(labels, log_densities)
                return stats
            self.grouping = None
        return self.run(model, Outputs(labels))

    def run(self, model: GaussianModel, outputs: Outputs) -> GaussianStats:
        """With the grouping as it stands, if there is one."""
        rows, grouping, dtype = self._rows, self.grouping, self._rows.X.dtype
        if grouping is None or model._needs_float64(rows):
            return model._expect(rows, outputs)
        components = model._components(rows)
        pivots = components.gaussians.means
        if not components.whitened and model._cancellation < _MOST_CANCELLATION_TO_REORDER:
            columns = _most_telling_first(model)
            grouping = grouping._replace(columns=columns)
            components = components._replace(gaussians=_reordered(model, columns)._gaussians(dtype))
        stats = passes.expect_grouped(components, rows, grouping, pivots, outputs, model.covariance)
        return model._expect(rows, outputs) if stats._is_too_thin_for(dtype) else stats

    def _pays_to_group(self, model: GaussianModel) -> bool:
        X = self._rows.X
        cost = passes.row_cost(len(model.weights), X.shape[1], model._structure.diagonal) * X.itemsize / 8
        if cost < _CHEAPEST_ROW or len(X) >= 2**31:
            return False
        table = model._table(Rows(X[:: math.ceil(len(X) / _SAMPLE_ROWS)].copy()), log_joint=True)
        live = table - table.max(axis=1, keepdims=True) > model._cutoffs(X.dtype)
        return bool(live.mean() < _MOST_LIVE_SHARE)


def _by_likeness(labels: Array, log_densities: Array) -> Grouping:
    """By component, and within one from its core outwards, since stray rows keep more others alive."""
    n, depths = len(labels), np.minimum(log_densities.max() - log_densities, _DEPTHS - 1).astype(np.int64)
    keys = (labels.astype(np.int64) * _DEPTHS + depths) * n + np.arange(n)
    keys.sort()  # Far quicker than a stable argsort.
    order = (keys % n).astype(np.int32)
    return Grouping(order, labels[order])


def _most_telling_first(model: GaussianModel) -> Array:
    """The columns, by how far the means lie apart in each, against the spread of the components."""
    weights = model.weights[:, None]
    between = (weights * (model.means - model._mean) ** 2).sum(axis=0)
    within = (weights * model._variances).sum(axis=0)
    return np.argsort(within / (within + between), kind="stable").astype(np.int32)


def _reordered(model: GaussianModel, columns: Array) -> GaussianModel:
    """As `GaussianModel._in_columns`, without its checks."""
    structure = model._structure
    distinct = np.ascontiguousarray(structure.in_columns(model._distinct, columns.tolist()))
    means = model.means.take(columns, axis=1)
    return GaussianModel._unchecked(model.weights, means, structure.packed(distinct), structure.name)
