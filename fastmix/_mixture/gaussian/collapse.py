"""What it means for a Gaussian component to have collapsed.

A component has collapsed if its likelihood comes from a lack of rows, and not from their density:

1. In some direction that its structure can shrink by itself, it has no spread but that of the floor
   or of rounding, while the data has. A direction in which all the data is flat does not count, unless
   it is flat only because there are too few distinct rows to span the columns.
2. Or it has under twice the fewest rows that it needs, and in some direction under a thousandth of
   the components' mean variance. So few rows lie near one plane by chance.
3. Or it is that thin, and under twice the fewest rows have all the cells that the direction involves.

Covariances that share a volume or a shape hide a flat direction behind the others, so for them the first test
also looks at the covariances that the components would have on their own.

The first two speak of directions and not of columns, so for matrices they hold under any linear map.
"""

from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..repairs import Collapse
from ..rows import Rows
from ..source import Columns
from .floor import Dependence, floor_for, just_above, without_rounding
from .kernels.cholesky import share_of_slight
from .kernels.constraints import VARIABLE
from .model import GaussianModel
from .stats import GaussianStats
from .structures import Structure, per_component

_SPARE_ROWS_FACTOR, _CHANCE_THINNESS = 2, 1e-3
# A column is involved in a direction if it has this share of the largest part in it.
_INVOLVED_SHARE = 0.05


class CollapseTest:
    """For models of the data with these `columns`, which have had `added` put on every variance."""

    def __init__(self, structure: Structure, columns: Columns, added: float, dependence: Dependence) -> None:
        self._structure, self._added, self._epsilon = structure, added, columns.epsilon
        floor = floor_for(structure, columns)
        # Subtracting what was added leaves its rounding behind.
        self._flat = just_above(floor._replace(least=np.maximum(floor.least, 1e-12 * added)))
        self._varied = ~columns.constant & (columns.variances > 1e-9 * added)
        self._free, self._too_few_rows = self._varied & ~dependence.columns, dependence.by_chance
        self._thinnest = added + self._flat.least + dependence.least

    def has_rows_to_spare(self, sizes: Any) -> Any:
        return sizes >= _SPARE_ROWS_FACTOR * self._structure.fewest_rows(len(self._free))

    def plainly_passes(self, model: GaussianModel, smallest_size: float) -> bool:
        """Whether it has rows to spare, and in every direction far more spread than any floor or rounding."""
        structure, whitenings = self._structure, model._factors.whitenings
        if self._too_few_rows or structure.constraint:
            return False
        if not self.has_rows_to_spare(smallest_size):
            return False
        variances = np.ascontiguousarray(model._variances)
        share = share_of_slight(
            whitenings, model.means, variances, self._thinnest, self._flat.noise, self._epsilon
        )
        return bool(share < 0.25)

    def collapses(self, model: GaussianModel, stats: GaussianStats, sizes: Array) -> list[Collapse]:
        """`stats` are from the model's E-step, and `sizes` are its components' numbers of rows."""
        if self._too_few_rows:
            return [Collapse(component) for component in range(len(sizes))]
        found = {component: Collapse(component) for component in self._thin_by_chance(model, sizes)}
        flat = self._flat_ones(self._bare(model._distinct, model.means, self._added), sizes)
        return sorted(
            (found | {each.component: each for each in [*flat, *self._hidden(model, stats, sizes)]}).values()
        )

    def barely_observed(self, model: GaussianModel, rows: Rows, labels: Array, row_sizes: Array) -> list[int]:
        """The components that are thin where few of their rows have cells. Each row counts as its size."""
        structure, k = self._structure, len(model.weights)
        if structure.pooling and structure.pooling.columns:
            return []
        deviations = np.sqrt(model.weights @ model._variances) * self._free
        thin = []
        for which in range(len(model._distinct)):
            components = list(range(k)) if structure.shared else [which]
            scaled = model._factors.whitenings[which] * deviations
            for parts in self._thin_directions(scaled if structure.diagonal else scaled[self._free]):
                involved = parts > _INVOLVED_SHARE * parts.max()
                witnesses = ~np.isnan(rows.X[:, involved]).any(axis=1) & (
                    structure.shared | (labels == which)
                )
                spare_rows = row_sizes @ witnesses - (len(components) - 1)
                if spare_rows < _SPARE_ROWS_FACTOR * (involved.sum() + 1) - 0.5:
                    thin += components
                    break
        return thin

    def _thin_directions(self, whitening: Array) -> Array:
        """The size of each column's part in each, given a whitening in units of the usual deviations."""
        if self._structure.diagonal:
            return np.eye(whitening.shape[1])[whitening[0] ** 2 * _CHANCE_THINNESS > 1]
        if (whitening**2).sum() * _CHANCE_THINNESS < 1:
            return whitening[:0]
        _, stretches, directions = np.linalg.svd(whitening, full_matrices=False)
        return np.abs(directions[stretches**2 * _CHANCE_THINNESS > 1])

    def _hidden(self, model: GaussianModel, stats: GaussianStats, sizes: Array) -> list[Collapse]:
        """Flat components that a constraint does not hold up."""
        if not (constraint := self._structure.constraint):
            return []
        free = self._bare(self._structure.estimate(stats.counts, stats.scatter), stats.means, 0.0)
        flat = self._flat_ones(free, sizes)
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
        # A shape that another component has made extreme holds nothing up.
        is_point = is_point | (self._thinness(model) < _CHANCE_THINNESS**2)
        points = [each for each in flat if is_point[each.component] and not constraint.equal_volumes]
        return points + self._flat_ones(pooled, sizes)

    def _bare(self, distinct: Array, means: Array, added: float) -> Array:
        """A copy without what was `added`, and without what rounding the cells may have given it."""
        bare = without_rounding(self._structure, distinct, means, self._epsilon)
        self._structure.variances(bare)[:] -= added
        return bare

    def _flat_ones(self, bare: Array, sizes: Array) -> list[Collapse]:
        structure, distinct = self._structure, bare.copy()
        floored = structure.raise_to(self._flat, distinct)
        flat, everyone, rank = floored.raised & self._free, range(len(sizes)), int(self._free.sum())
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
        return np.flatnonzero(few & (self._thinness(model) < _CHANCE_THINNESS)).tolist()

    def _thinness(self, model: GaussianModel) -> Array:
        """Each component's least variance in any direction, as a share of the components' mean one."""
        typical = (per_component(model.weights, model._distinct) * model._distinct).sum(axis=0)
        return self._structure.thinnest(model._factors.whitenings, typical)
