"""The ranges and categories by which Gower's distance measures the rows of a mixed table."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names, aligned
from ..._runtime.inputs import (
    as_reals,
    frozen_copy,
    largest_magnitude,
    require_features,
    require_safe_magnitude,
)
from ..._runtime.progress import warn
from ..._runtime.results import Result, public_result
from ..._runtime.tables import (
    Category,
    codes_of,
    read_columns,
    title_of,
)
from ..kernels.formulas import GOWER, WEIGHTED_GOWER, Formula

# In ranges. It keeps the distances to new rows finite.
_FARTHEST = 1e150


@public_result
class GowerScale(Result):
    """The ranges and categories by which Gower's distance measures the rows of a mixed table.

    Gower's distance divides the gap between two numbers by the range of their column, so it depends on the
    table that those ranges came from. A result or index made with ``metric="gower"`` keeps them as its
    `scale`. Give that as the `metric` of another call to measure other rows in the same way.
    `gower_scale` makes one with options.

    Attributes
    ----------
    lows, ranges : ndarray of shape (d,)
        The least value of each column of numbers, and its greatest less its least. Ordered categories count
        by their positions, and dates and durations in seconds. Both are 0 for other columns.
    categories : tuple
        One entry for each column: None for a column of numbers, and otherwise a tuple of its values. Where a
        result keeps rows, such as its `centers`, a category is stored as its position here, and a missing
        cell as NaN.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    dates : tuple of int
        The columns that hold dates. A result keeps those as seconds since 1970, in UTC if they had a zone.
    ordered : tuple of int
        The columns whose categories are in order, from the lowest up.
    weights : ndarray of shape (d,), or None
        How much each column counts, unless all count alike.
    asymmetric : tuple of int
        The columns of flags that do not count for two rows that both lack them.

    References
    ----------
    Gower, J. (1971). A general coefficient of similarity and some of its properties. Biometrics.

    Examples
    --------
    The ages span 40 years. So these two rows differ by 0.25 in age and by 1 in town.

    >>> import fastmix as fm
    >>> scale = fm.pam([[20, "Oulu"], [30, "Oulu"], [60, "Pori"]], 2, metric="gower", rng=0).scale
    >>> scale.ranges.tolist(), scale.categories
    ([40.0, 0.0], (None, ('Oulu', 'Pori')))
    >>> fm.pairwise_distances([[30, "Oulu"]], [[40, "Pori"]], metric=scale).tolist()
    [[0.625]]
    """

    lows: Array
    ranges: Array
    categories: tuple[tuple[Category, ...] | None, ...] = field(repr=False)
    feature_names: Names = field(default=None, repr=False)
    dates: tuple[int, ...] = field(default=(), repr=False)
    ordered: tuple[int, ...] = field(default=(), repr=False)
    weights: Array | None = field(default=None, repr=False)
    asymmetric: tuple[int, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("lows", "ranges", *["weights"] * (self.weights is not None)):
            values = as_reals(getattr(self, name), name, np.float64)
            largest_magnitude(values, name)
            if values.shape != (len(self.categories),):
                raise ValueError(f"{name} must have shape ({len(self.categories)},), not {values.shape}")
            vars(self)[name] = frozen_copy(values)
        if (self.ranges < 0).any():
            raise ValueError(f"ranges is negative in column {self.ranges.argmin()}")
        if self.weights is not None and (self.weights.min() < 0 or not self.weights.any()):
            raise ValueError("weights must not be negative, nor all be 0")
        if not set(self.ordered + self.asymmetric) <= set(range(len(self.categories))):
            raise ValueError(f"ordered and asymmetric must list columns below {len(self.categories)}")

    def _encode(self, table: Any, name: str, allow_empty: bool) -> Array:
        """As float64 rows. Each category that is not known gets a number of its own, past the others."""
        table = aligned(table, self.feature_names, name)
        columns = read_columns(
            table, name, len(self.categories), lambda j: not any(self.categories[j : j + 1])
        )
        require_features((len(columns[0]), len(columns)), name, len(self.categories), allow_empty)
        rows = np.empty((len(columns[0]), len(columns)))
        for j, (column, known) in enumerate(zip(columns, self.categories, strict=True)):
            if known is not None:
                rows[:, j] = codes_of(column, known)
            elif isinstance(column, list):
                rows[:, j] = as_reals(np.array(column, object), title_of(table, j, name))
            else:
                rows[:, j] = column
        self._settle_unseen(rows, table, name)
        magnitude = largest_magnitude(rows, name, allow_nan=True, source=table)
        require_safe_magnitude(magnitude, rows.dtype, name, allow_tiny=True)
        if (blank := (np.isnan(rows) | (self._weights == 0)).all(axis=1)).any():
            raise ValueError(f"row {blank.argmax()} of {name} has only missing cells, so no gower distance")
        return rows

    def _settle_unseen(self, rows: Array, table: Any, name: str) -> None:
        """An unknown category differs from all others, but it is neither a flag nor a rank."""
        for j in (*self.asymmetric, *self.ordered):
            if not (known := self.categories[j]) or not (unseen := rows[:, j] >= len(known)).any():
                continue
            where = f"row {unseen.argmax()}, {title_of(table, j, name)}"
            if j in self.asymmetric:
                raise ValueError(f"{where} is neither 0 nor 1, nor a boolean, so it cannot be asymmetric")
            warn(f"{where} has no place in the known order, so such cells count as missing", UserWarning)
            rows[unseen, j] = np.nan

    @property
    def _of_codes(self) -> "GowerScale":
        """It measures encoded rows as this one measures the table that they came from."""
        return replace(self, categories=(None,) * len(self.categories), feature_names=None)

    @property
    def _weights(self) -> Array:
        return np.ones(len(self.ranges)) if self.weights is None else self.weights

    @property
    def _formula(self) -> Formula:
        """Cells either match or not in the columns of unordered categories, and of a single number."""
        terms = WEIGHTED_GOWER if self.weights is not None or self.asymmetric else GOWER
        return Formula(terms, n_matched=int(((self.ranges == 0) & (self._weights > 0)).sum()))

    @np.errstate(over="ignore")
    def _prepare(self, rows: Array, name: str) -> Array:
        """Encoded rows, with the numbers first and in units of their ranges; then any weight of each cell."""
        require_features(rows.shape, name, len(self.ranges), allow_empty=True)
        matched, counted = self.ranges == 0, np.flatnonzero(self._weights)
        order = counted[matched[counted].argsort(kind="stable")]
        scaled = np.clip((rows - self.lows) / np.where(matched, 1, self.ranges), -_FARTHEST, _FARTHEST)
        if self._formula.terms == GOWER:
            return np.ascontiguousarray(scaled[:, order])
        weights = np.tile(self._weights / self._weights.max(), (len(rows), 1))
        weights[:, self.asymmetric] *= rows[:, self.asymmetric] == 1
        return np.ascontiguousarray(np.hstack([scaled[:, order], weights[:, order]]))
