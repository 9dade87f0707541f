"""What it means for a Gaussian component to have collapsed.

A component has collapsed if its likelihood comes from a lack of rows, and not from their density:

1. In some direction that its structure can shrink by itself, it has no spread but that of the floor
   or of rounding, while the data has. A direction in which all the data is flat does not count, unless
   it is flat only because there are too few distinct rows to span the columns.
2. Or it has under twice the fewest rows that it needs, and in some direction under a thousandth of
   the components' mean variance. So few rows lie near one plane by chance.

Covariances that share a volume or a shape hide a flat direction behind the others, so for them the first test
also looks at the covariances that the components would have on their own.

Both speak of directions and not of columns, so for matrices they hold under any linear map.
"""

from collections.abc import Callable

import numpy as np

from ..._runtime.buffers import Array
from ..repairs import Collapse
from ..source import Columns
from .floor import DEPENDENT_SHARE, floor_for
from .kernels.constraints import VARIABLE
from .model import GaussianModel
from .stats import GaussianStats
from .structures import Structure, per_component

_SPARE_ROWS_FACTOR, _CHANCE_THINNESS = 2, 1e-3
# A variance within this factor of the floor is the floor's.
_MARGIN = 2


class CollapseTest:
    """For models of the data with these `columns`, which have had `added` put on every variance.

    `distinct_rows(limit)` counts the data's distinct rows, though it may stop at the limit.
    """

    def __init__(
        self, structure: Structure, columns: Columns, added: float, distinct_rows: Callable[[int], int]
    ) -> None:
        self._structure, self._added, self._distinct_rows = structure, added, distinct_rows
        self._epsilon, floor = columns.epsilon, floor_for(structure, columns)
        # Subtracting what was added leaves its rounding behind.
        least = _MARGIN * np.maximum(floor.least, 1e-12 * added)
        self._flat = floor._replace(least=least, noise=_MARGIN * floor.noise)
        self._suspect = self._flat._replace(
            least=np.maximum(least, _MARGIN * DEPENDENT_SHARE * columns.variances)
        )
        self._varied = ~columns.constant & (columns.variances > 1e-9 * added)

    def collapses(self, model: GaussianModel, stats: GaussianStats, sizes: Array) -> list[Collapse]:
        """`stats` are from the model's E-step, and `sizes` are its components' numbers of rows."""
        found = {component: Collapse(component) for component in self._thin_by_chance(model, sizes)}
        flat = self._flat_ones(self._bare(model._distinct, model.means, self._added), stats, sizes)
        return sorted(
            (found | {each.component: each for each in [*flat, *self._hidden(stats, sizes)]}).values()
        )

    def _hidden(self, stats: GaussianStats, sizes: Array) -> list[Collapse]:
        """Flat components that a constraint does not hold up."""
        if not (constraint := self._structure.constraint):
            return []
        free = self._bare(self._structure.estimate(stats.counts, stats.scatter), stats.means, 0.0)
        flat = self._flat_ones(free, stats, sizes)
        if not constraint.equal_shapes:
            # Slight shares of other rows keep a component from being flat, but not from becoming so.
            lacks_rows = sizes < self._structure.fewest_rows(int(self._varied.sum())) - 0.5
            return [Collapse(component) for component in np.flatnonzero(lacks_rows).tolist()] + flat
        if not flat:
            return []
        if constraint.orientation == VARIABLE and len(flat) == len(sizes):
            return flat
        pooled = np.average(free, axis=0, weights=stats.counts)[None].repeat(len(free), axis=0)
        is_point = np.asarray((self._structure.variances(free) < self._flat.least).all(axis=1))
        points = [each for each in flat if is_point[each.component] and not constraint.equal_volumes]
        return points + self._flat_ones(pooled, stats, sizes)

    def _bare(self, distinct: Array, means: Array, added: float) -> Array:
        """A copy without what was `added`, and without what rounding the cells may have given it."""
        bare, squares = distinct.copy(), means**2
        variances = self._structure.variances(bare)
        squares = squares if len(bare) == len(means) else squares.max(axis=0)
        variances -= added + self._epsilon**2 / 6 * (squares + variances)
        return bare

    def _dependent(self, stats: GaussianStats) -> Array:
        """Which columns the ones before them determine, over all the rows."""
        whole, structure = stats._of_all(), self._structure
        bare = self._bare(structure.estimate(whole.counts, whole.scatter), whole.means, 0.0)
        return np.asarray(structure.raise_to(self._flat, bare).raised[0] & self._varied)

    def _flat_ones(self, bare: Array, stats: GaussianStats, sizes: Array) -> list[Collapse]:
        structure, distinct = self._structure, bare.copy()
        if not (structure.raise_to(self._suspect, distinct.copy()).raised & self._varied).any():
            return []
        everyone, dependent = range(len(sizes)), self._dependent(stats)
        rank = int(np.count_nonzero(self._varied & ~dependent))
        if dependent.any() and not structure.diagonal and self._distinct_rows(rank + 2) <= rank + 1:
            return [Collapse(component) for component in everyone]
        floored = structure.raise_to(self._flat, distinct)
        flat = floored.raised & self._varied & ~dependent
        collapses = []
        for which in np.flatnonzero(flat.any(axis=1)).tolist():
            components = everyone if structure.shared else [which]
            # Each further mean takes a row that the covariance cannot use.
            spare_rows = sizes[components].sum() - (len(components) - 1)
            columns = structure.columns_behind(floored, distinct, which, flat[which].argmax()).tolist()
            lacks_rows = spare_rows < structure.fewest_rows(rank) - 0.5
            collapses += [Collapse(c, () if lacks_rows else tuple(columns)) for c in components]
        return collapses

    def _thin_by_chance(self, model: GaussianModel, sizes: Array) -> list[int]:
        structure = self._structure
        few = sizes < _SPARE_ROWS_FACTOR * structure.fewest_rows(model.n_features) - 0.5
        if structure.shared or not few.any():
            return []
        typical = (per_component(model.weights, model._distinct) * model._distinct).sum(axis=0)
        thin = structure.thinnest(model._factors.whitenings[few], typical) < _CHANCE_THINNESS
        return [int(component) for component in np.flatnonzero(few)[thin]]
