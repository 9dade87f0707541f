"""An E-step over rows that are grouped so that far components can be skipped.

On real data most components are negligible for most rows. Once like rows are side by side, a whole
vector of them can give up a far component after its first few columns. The order decides only what is
saved, so it may be out of date.
"""

import numpy as np

from ...._runtime.buffers import Array, part_of
from ...kernels.posteriors import Outputs
from ...rows import Rows, new_outputs, place_outputs
from ..kernels.gaussian_pass import Grouping, gaussian_pass
from ..kernels.moments import Moments
from ..parameters import GaussianParameters
from ..stats import GaussianStats
from . import dense

# Rows are told apart down to this far below the highest log density.
_DEPTHS = 2**12


def expect(
    model: GaussianParameters, components: dense.Components, rows: Rows, grouping: Grouping, outputs: Outputs
) -> GaussianStats | None:
    """A table gets -inf for each pair that is skipped."""
    shared, gaussians = components.whitened or (None, components.gaussians)
    if grouping.columns is not None:
        assert model._structure.diagonal
        means, scales = (
            part.take(grouping.columns, axis=-1) for part in (gaussians.means, gaussians.whitenings)
        )
        gaussians = gaussians._replace(means=means, whitenings=scales)
    dense.assert_fit(gaussians, components.cutoffs, rows, outputs)
    assert len(grouping.rows) == len(grouping.leads) == len(rows.X)

    def run(part: slice, moments: Moments | None) -> float:
        picks = grouping.rows[part]
        own = Grouping(picks, grouping.leads[part], grouping.columns)
        weights, results = part_of(rows.weights, picks), new_outputs(outputs, len(picks))
        log_likelihood = gaussian_pass(
            rows.X, weights, own, shared, gaussians, components.cutoffs, moments, results
        )
        place_outputs(results, picks, outputs)
        return log_likelihood

    return dense.expect_by(run, components, rows, model.covariance)


def by_likeness(labels: Array, log_densities: Array) -> Grouping:
    """By component, and within one from its core outwards, since stray rows keep more others alive."""
    n, depths = len(labels), np.minimum(log_densities.max() - log_densities, _DEPTHS - 1).astype(np.int64)
    keys = (labels.astype(np.int64) * _DEPTHS + depths) * n + np.arange(n)
    keys.sort()  # Far quicker than a stable argsort.
    order = (keys % n).astype(np.int32)
    return Grouping(order, labels[order])


def most_telling_first(model: GaussianParameters) -> Array:
    """The columns, by how far the means lie apart in each, against the spread of the components."""
    weights = model.weights[:, None]
    between = (weights * (model.means - model._mean) ** 2).sum(axis=0)
    within = (weights * model._variances).sum(axis=0)
    return np.argsort(within / (within + between), kind="stable").astype(np.int32)
