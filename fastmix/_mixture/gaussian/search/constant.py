"""Keep constant columns out of a selection.

Such a column is as likely as its floor is low, which says nothing of the clusters. Yet it would count against
the structures that pool the columns' variances, and against each further mean.
"""

import numpy as np

from ...._runtime.buffers import Array
from ...starts import Training
from ..em import spec_for
from ..fit import GaussianOptions
from ..model import GaussianModel
from ..stats import GaussianStats
from ..update import maximize


def columns_to_leave_out(training: Training, options: GaussianOptions) -> Array:
    """No column, if an option speaks of the columns as they are."""
    constant = training.source.columns.constant
    are_free = isinstance(options.init, str) and isinstance(options.prior, str | None) and not options.fixed
    return constant & (are_free and not options.noise and not constant.all())


def with_columns_restored(model: GaussianModel, training: Training, left_out: Array) -> GaussianModel:
    """A start for all the columns, from a model of those that were kept."""
    source, structure, stats = training.source, model._structure, model._implied_stats()
    k, kept = len(stats.counts), np.flatnonzero(~left_out)
    means = np.tile(source.columns.means, (k, 1))
    means[:, kept] = stats.means
    axes = stats.scatter.ndim - 1
    scatter = np.zeros((k, *[len(left_out)] * axes))
    scatter[np.ix_(np.arange(k), *[kept] * axes)] = stats.scatter
    padded = GaussianStats(stats.counts, means, scatter, structure.name)
    return maximize(padded, spec_for(source, structure).floor)[0]
