"""Where a fit's rows are. EM and the search for a start ask only this much of them."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.buffers import Array
from .._runtime.frames import Names
from .._runtime.loading import cached_property
from .._runtime.options import Random
from .._runtime.pool import row_ranges, sum_each
from .._runtime.settings import config
from .kernels.posteriors import Outputs
from .linear_passes import PYTHON_COST
from .model import Model
from .rows import Memo, Rows

T = TypeVar("T")

# Enough rows to tell the scale of a column.
SKETCH_ROWS = 256
# Roughly the nanoseconds that each parameter of a model adds to scoring a row.
_PARAMETER_COST = 0.1


class Columns(NamedTuple):
    """The mean and variance of each column's observed cells, and the `epsilon` of their dtype.

    A variance may be all due to one wild cell, or to the gulf between two groups. `spreads` are the variances
    with such gaps closed. `quantiles` (3, d) are those at 5%, 50% and 95%, if rows were at hand. Those
    also show in which columns the cells `differ` by more than rounding.
    """

    means: Array
    variances: Array
    spreads: Array
    epsilon: float = 0.0
    quantiles: Any = None
    differ: Array | bool = False

    @property
    def constant(self) -> Array:
        # One vast weight can make a variance look like rounding, though the cells plainly differ.
        return self.variances <= (np.where(self.differ, 1e-25, 1e-15) * self.means) ** 2


def described_columns(means: Array, variances: Array, dtype: DTypeLike, sketch: Array) -> Columns:
    """Given a `sketch` of the rows, in which cells may be missing."""
    ordered, each = np.sort(sketch, axis=0), np.arange(len(means))
    seen = (ordered == ordered).sum(axis=0)
    places = (np.multiply.outer([0.05, 0.5, 0.95], seen - 1) + 0.5).astype(np.intp)
    quantiles = np.where(seen > 0, ordered[places, each], means)
    # The range that the distinct values would cover if every gap were the median one. For a normal
    # column that is 2.6 deviations, so only a column with gulfs in it is given less than its variance.
    gaps = np.diff(ordered, axis=0, append=np.nan)
    gaps = np.sort(np.where(gaps > 1e-14 * np.abs(ordered), gaps, np.inf), axis=0)
    count = (gaps < np.inf).sum(axis=0)
    reach = (count + 1) * gaps[(count - 1) // 2, each]
    epsilon = float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)
    return Columns(means, variances, np.minimum(variances, reach**2), epsilon, quantiles, count > 0)


class Tally(NamedTuple):
    """The rows that have weight: their number and total weight, `mass`. The others are of those that
    also have an observed cell: their total weight, its sum of squares, and the largest weight."""

    n_rows: int
    mass: float
    observed: float
    squares: float
    heaviest: float

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            n_rows=self.n_rows + other.n_rows,
            mass=self.mass + other.mass,
            observed=self.observed + other.observed,
            squares=self.squares + other.squares,
            heaviest=max(self.heaviest, other.heaviest),
        )

    @property
    def rows_per_weight(self) -> float:
        """1, as weights count rows; unless all are so small that they can only be shares.

        They then stand for Kish's effective number of rows, which for equal weights is all of them.
        """
        return 1.0 if self.heaviest >= 0.5 or not self.squares else self.observed / self.squares

    @property
    def evidence(self) -> float:
        """The number of rows that a model is estimated from."""
        return self.observed * self.rows_per_weight


class Drawn(NamedTuple):
    """Some rows in float64, and their weights."""

    X: Array
    weights: Array


class Source(Protocol):
    @property
    def rows(self) -> Rows | None:
        """The rows themselves, if they are in this process."""

    @property
    def names(self) -> Names: ...

    @property
    def tally(self) -> Tally: ...

    @property
    def columns(self) -> Columns: ...

    def expect(self, model: Any) -> tuple[Any, Array]:
        """The model's statistics, and the labels if they are at hand."""

    def doubts(self, model: Any) -> Array:
        """The weighted totals of minus the log probability of the rows' labels, and of their entropy.

        Rows with no observed cell are left out.
        """

    def draw(self, spacing: float | None, rng: Random) -> Drawn:
        """A row for each `spacing` of weight, with the times that it was drawn; or all, for None.

        Rows with no observed cell are left out.
        """

    def sketch(self, count: int) -> Array:
        """About this many rows in float64, or all. They are the same ones every time."""

    def strangest(self, model: Any, count: int) -> Drawn:
        """The rows that lie farthest out in their own components, or are in the rarest ones."""


def takes_all_rows(source: Source, size: float) -> bool:
    """Whether a sample of this size would save too little."""
    return source.tally.n_rows <= 2 * size


def drawn_sample(source: Source, size: float, rng: Random) -> Drawn:
    """About this many rows, or all of them. Their weights count rows."""
    if not takes_all_rows(source, size):
        return source.draw(source.tally.observed / size, rng)
    drawn = source.draw(None, rng)
    return Drawn(drawn.X, drawn.weights * source.tally.rows_per_weight)


class LocalSource:
    """The `Source` of rows in this process."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.names = rows, rows.names
        self._derived = Memo()

    def derived(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(self, *arguments)`, which is worked out once for all the fits of these rows."""
        return self._derived.of(make, self, *arguments)

    @cached_property
    def tally(self) -> Tally:
        rows, n = self.rows, len(self.rows.X)
        if rows.weights is None and rows.patterns is None:
            return Tally(n, float(n), float(n), float(n), float(n > 0))
        weights = self.rows.masses[self._observed]
        squares = float(np.einsum("i,i->", weights, weights))
        return Tally(n, rows.mass, float(weights.sum()), squares, float(weights.max(initial=0)))

    @cached_property
    def columns(self) -> Columns:
        return described_columns(*self.rows.columns, self.rows.X.dtype, self.sketch(SKETCH_ROWS))

    def expect(self, model: Model) -> tuple[Any, Array]:
        labels = self.rows.new_labels()
        return model._expect(self.rows, Outputs(labels=labels)), labels

    def doubts(self, model: Model) -> Array:
        rows = self.rows
        if rows.most_missing == rows.X.shape[1]:
            rows = rows.reweighted(rows.masses * self._observed)

        def summed(part: slice) -> Array:
            sums = np.zeros(2)
            with config(threads=1):  # All the ranges of this pass add to the same sums.
                model._score(rows.piece(part, rows.X.dtype), Outputs(doubts=sums))
            return sums

        cost = len(model.weights) + _PARAMETER_COST * model.n_parameters
        return sum_each(summed, row_ranges(len(rows.X), cost, setup_cost=PYTHON_COST)) * rows.scale

    def draw(self, spacing: float | None, rng: Random) -> Drawn:
        X, weights = self.rows.X, self.rows.masses
        if self.rows.patterns is not None:
            weights = weights * self._observed
        is_plain = self.rows.weights is None and self.rows.patterns is None
        if spacing is None or not len(X):
            kept = slice(None) if is_plain else weights > 0
            return Drawn(X[kept].astype(np.float64, copy=False), np.array(weights[kept]))
        # One at random from each stretch of the weight, so that sorted rows are covered evenly.
        ends = None if is_plain else weights.cumsum()
        mass = len(X) if ends is None else ends[-1]
        stretches = np.arange(np.ceil(mass / spacing))
        marks = (stretches + rng.random(len(stretches))) * spacing
        marks = marks[marks < mass]
        picks = marks.astype(np.int64) if ends is None else ends.searchsorted(marks, side="right")
        firsts = np.flatnonzero(np.diff(picks, prepend=-1))
        times = np.diff(firsts, append=len(picks)).astype(np.float64)
        return Drawn(X.take(picks[firsts], axis=0).astype(np.float64, copy=False), times)

    def sketch(self, count: int) -> Array:
        X = self.rows.X
        return X[:: max(1, len(X) // count)].astype(np.float64, copy=False)

    def strangest(self, model: Any, count: int) -> Drawn:
        labels, log_densities = self.rows.new_labels(), np.empty(len(self.rows.X))
        model._score(self.rows, Outputs(labels=labels, log_densities=log_densities))
        picks = _lowest(np.subtract(log_densities, model._log_heights.take(labels), out=log_densities), count)
        return Drawn(
            (self.rows.original or self.rows).X[picks].astype(np.float64, copy=False), self.rows.masses[picks]
        )

    @cached_property
    def _observed(self) -> Array:
        X = self.rows.X
        if self.rows.most_missing < X.shape[1]:
            return np.ones(len(X), bool)
        return np.asarray(~np.isnan(X).all(axis=1))


def _lowest(values: Array, count: int) -> Array:
    """The places of so many of them, in order."""
    if count >= len(values):
        return np.arange(len(values))
    # The limit for a part of them lets enough through, and leaves far fewer to rank.
    part = values[:: max(math.isqrt(len(values) // (count + 1)), 1)]
    places = np.flatnonzero(values <= np.partition(part, count)[count])
    return np.sort(places[np.argpartition(values[places], count)[:count]])
