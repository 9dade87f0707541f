"""The categorical mixture model, also known as latent class analysis, and its statistics."""

import itertools
import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._kernels.language import MAX_LANES
from ..._runtime.buffers import Array, aligned_zeros, part_of, round_up
from ..._runtime.frames import Names
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.pool import row_ranges, run_each, sum_each
from ..._runtime.results import public_result
from ..._runtime.summary_table import Table
from ..._runtime.tables import read_columns
from ..kernels.posteriors import Outputs
from ..model import (
    Model,
    SummedStats,
    as_component_rows,
    as_mixing_weights,
    as_names,
    log_weights,
    set_fields,
)
from ..rows import Rows, assert_room_for, outputs_of
from .categories import Categories, as_categories, decoded, encoded
from .cells import RAREST, unless_identified
from .kernels.categorical_pass import categorical_pass, find_slots

# The table's rows for missing cells and unseen categories, and one that tallies every row.
_EXTRA_SLOTS = 3


class Layout:
    """Where each column's categories are, when those of all columns lie side by side."""

    def __init__(self, categories: Categories) -> None:
        self.sizes = np.array([len(known) for known in categories])
        self.starts = np.append(0, self.sizes.cumsum())

    def split(self, flat: Array) -> tuple[Array, ...]:
        return tuple(flat[:, start:stop] for start, stop in itertools.pairwise(self.starts.tolist()))

    def totals(self, flat: Array) -> Array:
        """The sum over each one's own column, in its place."""
        return np.add.reduceat(flat, self.starts[:-1], axis=1).repeat(self.sizes, axis=1)

    def places(self, order: list[int]) -> Array:
        return np.concatenate([np.arange(self.starts[j], self.starts[j + 1]) for j in order])


@public_result
class CategoricalStats(SummedStats):
    """The sufficient statistics of a categorical mixture: all that an M-step needs to know of some rows.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    counts : ndarray of shape (k,)
        Each component's weight of rows: the sum of its responsibilities.
    tallies : ndarray of shape (k, the categories of all columns)
        The weight of each component's rows in each category, column after column.
    categories : tuple of d tuples
        Each column's values, in the order of `tallies`.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    counts: Array
    tallies: Array
    categories: Categories = field(repr=False)
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    _by_component = ("counts", "tallies")
    _alike = ("categories",)

    def __post_init__(self) -> None:
        sizes = [len(known) for known in self.categories]
        self._check_sums(sum(sizes))
        set_fields(self, categories=as_categories(self.categories, sizes))
        set_fields(self, feature_names=as_names(self.feature_names, len(sizes)))

    def _in_columns(self, order: list[int]) -> "CategoricalStats":
        tallies, categories = self.tallies[:, Layout(self.categories).places(order)], self.categories
        return CategoricalStats(
            self.counts, tallies, tuple(categories[j] for j in order), self.log_likelihood
        )


@public_result
class CategoricalModel(Model):
    """The parameters of a mixture in whose components the columns are independent categories.

    A fit has one as its `model`, or you can build one from known values. Pass it to `predict`,
    `responsibilities`, `log_density` or `sample`, or as `init` to start a fit. The parameters are checked,
    and kept as read-only attributes of the same names.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. None is negative, and they sum to 1.
    probs : sequence of d arrays
        For each column, a table (k, its categories) of each category's probability in each component. Each
        row of a table sums to 1.
    categories : sequence of d sequences, optional
        Each column's values, as numbers or text. By default they are 0, 1, ...
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> model = fm.CategoricalModel([0.5, 0.5], [[[0.9, 0.1], [0.2, 0.8]]], [["tea", "coffee"]])
    >>> fm.predict(model, ["coffee", "tea"]).tolist()
    [1, 0]
    """

    weights: Array
    probs: tuple[Array, ...] = field(repr=False)
    categories: Any = field(default=None, repr=False)
    feature_names: Names = field(default=None, repr=False)

    _family_name = "categorical"

    def __post_init__(self) -> None:
        weights = as_mixing_weights(self.weights)
        probs = tuple(
            as_component_rows(table, f"probs[{j}]", len(weights)) for j, table in enumerate(self.probs)
        )
        if not probs:
            raise ValueError("probs must have a table for each column, and is empty")
        for j, table in enumerate(probs):
            if (table < 0).any() or (np.abs(table.sum(axis=1) - 1) > 1e-5).any():
                raise ValueError(f"each row of probs[{j}] must sum to 1, with no negative value")
        categories = as_categories(self.categories, [table.shape[1] for table in probs])
        set_fields(self, weights=weights, probs=probs, categories=categories)
        set_fields(self, feature_names=as_names(self.feature_names, len(probs)))

    @classmethod
    def _of(cls, weights: Array, flat: Array, categories: Categories, layout: Layout) -> "CategoricalModel":
        flat.flags.writeable = False
        model = cls._unchecked(weights, layout.split(flat), categories)
        set_fields(model, _flat=flat, _layout=layout)
        return model

    @cached_property
    def _flat(self) -> Array:
        return np.hstack(self.probs)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.categories)

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return len(self.probs)

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, free = len(self.weights), int((self._layout.sizes - 1).sum())
        return (k - 1) * ("weights" not in fixed) + k * free * ("probs" not in fixed)

    def _in_columns(self, order: list[int]) -> "CategoricalModel":
        return CategoricalModel(
            self.weights, tuple(self.probs[j] for j in order), tuple(self.categories[j] for j in order)
        )

    def _with_weights(self, weights: Array) -> "CategoricalModel":
        return self._of(weights, self._flat, self.categories, self._layout)

    def _caveats(self, n_parameters: int) -> list[str]:
        return unless_identified(n_parameters, self._layout.sizes.tolist())

    def _as_cells(self, X: Any, missing: str) -> Array:
        return encoded(X, read_columns(X, "X", self.n_features), self.categories, missing, allow_empty=True)

    def _as_given(self, cells: Array, X: Any = None) -> Array:
        has_unseen = (cells >= self._layout.sizes).any()
        return decoded(cells, self.categories, read_columns(X, "X", self.n_features) if has_unseen else [])

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        self._pass(rows, outputs, for_sums=False)

    def _expect(self, rows: Rows, outputs: Outputs) -> CategoricalStats:
        tallies, log_likelihood = self._pass(rows, outputs, for_sums=True)
        sums = tallies[:, : len(self.weights)].T * rows.scale
        counts, by_category = sums[:, -1].copy(), sums[:, :-_EXTRA_SLOTS].copy()
        return CategoricalStats._unchecked(counts, by_category, self.categories, log_likelihood * rows.scale)

    def _pass(self, rows: Rows, outputs: Outputs, for_sums: bool) -> tuple[Array, float]:
        (k, width), lanes = self._flat.shape, round_up(len(self.weights), MAX_LANES)
        assert rows.X.shape[1] == self.n_features
        assert_room_for(outputs, len(rows.X), k)
        slots, cutoffs = rows.derived(_slots, *self._layout.starts.tolist()), self._cutoffs(rows.X.dtype)
        table = aligned_zeros((width + _EXTRA_SLOTS, lanes))
        table[:width, :k] = np.log(np.maximum(self._flat.T, RAREST))
        table[width + 1], table[-1, :k] = math.log(RAREST), log_weights(self.weights)

        def run(part: slice) -> tuple[Array, float]:
            tallies = aligned_zeros(table.shape if for_sums else (0, lanes))
            weights, results = part_of(rows.weights, part), outputs_of(outputs, part)
            return tallies, categorical_pass(
                slots[part], weights, table, table[-1], cutoffs, tallies, results
            )

        row_nanoseconds = 2 * k + 0.1 * lanes * self.n_features
        return sum_each(run, row_ranges(len(slots), row_nanoseconds, setup_cost=table.size))

    def _implied_stats(self) -> CategoricalStats:
        return CategoricalStats(self.weights, self.weights[:, None] * self._flat, self.categories)

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        """Categories have no mean, so these are the likeliest ones."""
        return np.column_stack([(resp @ table).argmax(axis=1) for table in self.probs])

    def _draw(self, labels: Array, rng: Random) -> Array:
        codes = np.empty((len(labels), self.n_features))
        for c in range(len(self.weights)):
            members = np.flatnonzero(labels == c)
            for j, table in enumerate(self.probs):
                codes[members, j] = rng.choice(table.shape[1], len(members), p=table[c] / table[c].sum())
        return codes

    def _tables(self) -> list[Table]:
        columns = self.feature_names or [f"column {j}" for j in range(self.n_features)]
        names = [
            f"{column}={value}"
            for column, known in zip(columns, self.categories, strict=True)
            for value in known
        ]
        return [self._table_of("probabilities", self._flat, names, decimals=3)]


def _slots(X: Array, *starts: int) -> Array:
    slots, bounds = np.empty(X.shape, np.int32), np.array(starts)
    run_each(lambda rows: find_slots(X[rows], bounds, slots[rows]), row_ranges(len(X), X.shape[1]))
    return slots
