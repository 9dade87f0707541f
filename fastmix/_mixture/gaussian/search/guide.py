"""What the search for a start must know of Gaussians."""

from collections.abc import Iterable

import numpy as np

from ...._runtime.buffers import Array
from ...family import Schedule
from ...model import completed
from ...rough.stand_ins import suits_float32
from ...rows import Rows
from ...search.guide import Guide, Paces
from ...search.views import TURNED, View
from ...source import Drawn
from ..em import GaussianEM
from ..model import GaussianModel
from ..passes.dense import given_stats
from ..passes.plan import climbs_in_kernel
from ..stats import GaussianStats
from ..strays import gross_distance, typical_component
from ..structures import Structure, per_component

# A sample has this many rows in all and for each component. Wide rows take more: for each component, this
# many times the fewest rows, and as many as it has parameters along the columns.
_ROWS, _ROWS_EACH, _TIMES_FEWEST = 2000, 100, 12
# In deviations. The halves of one Gaussian are 2.7 apart, and those of a uniform bar 3.5.
WELL_APART = 4.5
# A cell is wild if it is beyond the middle nine tenths of its column by this many times their width.
_WILDNESS = 5.0


class GaussianGuide(Guide):
    # With momentum, trials would agree too soon, and small components would collapse more often.
    paces = Paces(
        glance=Schedule(max_iter=5, tol=1e-3, looks_ahead=False, is_rough=True),
        brief=Schedule(max_iter=20, tol=1e-3, looks_ahead=True, is_rough=True),
        long=Schedule(max_iter=100, tol=2e-5, looks_ahead=True, is_rough=True),
        same_optimum=2e-4,
    )

    def __init__(self, em: GaussianEM) -> None:
        super().__init__(em, em.k)
        self.em, self._structure, self._d = em, em.structure, len(em.columns.means)
        self.fewest_rows, self.parameters_each = em.spec.fewest_rows, em.spec.parameters_each

    @property
    def sample_size(self) -> int:
        return max(_ROWS, self.k * max(_ROWS_EACH, _TIMES_FEWEST * self.fewest_rows, 2 * self._d))

    def row_cost(self, k: int) -> float:
        return self.em.row_cost(k)

    def rows_of(self, drawn: Drawn, k: int) -> Rows:
        rows = super().rows_of(drawn, k)
        if climbs_in_kernel(rows, k, self._structure):
            return rows
        own = self.em.stand_in.rows
        is_single = own and own.X.itemsize == 4 and own.patterns is None
        return rows.demoted() if is_single and suits_float32(self.em.columns) else rows

    def points(self, rows: Rows) -> Array:
        return rows.filled(self.em.columns.quantiles[1])

    def suitable(self, views: Iterable[View], has_rows_to_spare: bool) -> list[View]:
        turns = has_rows_to_spare and not self._structure.diagonal
        return [view for view in views if turns or view not in TURNED]

    def partition_stats(self, rows: Rows, labels: Array, k: int) -> GaussianStats:
        """A gap gets the mean and variance of the cells that its cluster does have in that column."""
        if rows.patterns is None:
            return given_stats(rows, rows.X, labels, k, self._structure)
        gaps, columns, weights = np.isnan(rows.X), self.em.columns, rows.masses
        means, doubts = np.empty((2, k, self._d))
        for j, (cells, is_gap) in enumerate(zip(rows.X.T, gaps.T, strict=True)):
            own, values, sizes = labels[~is_gap], cells[~is_gap] - columns.quantiles[1, j], weights[~is_gap]
            seen = np.maximum(np.bincount(own, sizes, k), 1e-300)
            offsets = np.bincount(own, sizes * values, k) / seen
            variances = np.bincount(own, sizes * (values - offsets[own]) ** 2, k) / seen
            variances = np.where(np.bincount(own, minlength=k) > 1, variances, columns.spreads[j])
            means[:, j] = columns.quantiles[1, j] + offsets
            doubts[:, j] = variances * np.bincount(labels[is_gap], weights[is_gap], k)
        filled = np.where(gaps, means[labels].astype(rows.X.dtype), rows.X)
        stats = given_stats(rows, filled, labels, k, self._structure)
        stats._squared_deviations[:] += doubts
        return stats

    def shared_stats(self, rows: Rows, shares: Array, model: GaussianModel) -> GaussianStats:
        return given_stats(rows, completed(model, rows), shares, shares.shape[1], self._structure)

    def cells(self, rows: Rows, model: GaussianModel) -> Array:
        return completed(model, rows)

    def merge_gains(self, model: GaussianModel, stats: GaussianStats, first: Array, second: Array) -> Array:
        structure, implied, counts = self._structure, model._implied_stats(), stats.counts
        both = implied._of(first) + implied._of(second)
        if structure.shared:
            matrices = both.scatter / per_component(np.maximum(both.counts, 1e-300), both.scatter)
        else:
            matrices = structure.estimate(both.counts, both.scatter)
        joint = structure.raise_to(self.em.floor, matrices).factors.log_determinants
        own = counts * model._factors.log_determinants
        return (own[first] + own[second] - (counts[first] + counts[second]) * joint) / 2

    def rivals(self, model: GaussianModel, stats: GaussianStats, row: float, mass: float) -> GaussianModel:
        structure, covariances = self._structure, model.covariances
        if not structure.shared:
            typical = model._expanded[typical_component(model)]
            estimates = structure.estimate(stats.counts + row, stats.scatter + row * typical)
            floored = structure.raise_to(self.em.floor, estimates)
            rivals = GaussianModel._unchecked(
                stats.counts / mass, stats.means, structure.packed(estimates), structure.name
            )
            return rivals._with_factors(floored.factors)
        return GaussianModel._unchecked(stats.counts / mass, stats.means, covariances, structure.name)

    def wild(self, rows: Rows) -> Array:
        low, _, high = self.em.columns.quantiles
        reach = np.where(high > low, _WILDNESS * (high - low), np.inf)
        return np.asarray(((low - reach > rows.X) | (high + reach < rows.X)).any(axis=1))

    def strange_points(self, rows: Rows, model: GaussianModel) -> tuple[Array, Array]:
        X, whitening = completed(model, rows), model._factors.whitenings[typical_component(model)]
        points = (X - X[0]) * whitening if self._structure.diagonal else (X - X[0]) @ whitening.T
        distances = 2 * (model._offsets - model._table(Rows(X), log_joint=True))[:, model.weights > 0]
        return points, distances.min(axis=1) > gross_distance(self._d)

    def apart(self, model: GaussianModel, stats: GaussianStats) -> Array:
        """Both have rows to spare, and each lies far outside the other."""
        has_rows = stats.counts >= 2 * self.fewest_rows
        squares = squared_separations(model.means, model._factors.whitenings, self._structure)
        return np.asarray(
            (squares > WELL_APART**2) & np.outer(has_rows, has_rows) | np.eye(len(has_rows), dtype=bool)
        )

    def tightness(self, stats: GaussianStats) -> float:
        """The likelihood of a partition under one shared covariance."""
        counts, structure = stats.counts, self._structure
        pooled = structure.estimate(counts.sum(keepdims=True), stats.scatter.sum(axis=0, keepdims=True))
        (log_determinant,) = structure.raise_to(self.em.floor, pooled).factors.log_determinants
        return float(counts @ (np.log(counts + 1e-300) - log_determinant / 2))


def squared_separations(means: Array, whitenings: Array, structure: Structure) -> Array:
    """Between each pair of means, in the deviations of whichever component makes that less."""
    gaps = means - means[:, None]
    offsets = gaps * whitenings if structure.diagonal else gaps @ whitenings.swapaxes(1, 2)
    squares = np.einsum("abj,abj->ab", offsets, offsets)
    return np.asarray(np.minimum(squares, squares.T))
