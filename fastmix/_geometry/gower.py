"""The ranges and categories by which Gower's distance measures the rows of a mixed table.

J. C. Gower, "A general coefficient of similarity and some of its properties", Biometrics, 1971.
"""

from dataclasses import field
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, names_of
from .._runtime.inputs import (
    as_reals,
    as_weights,
    frozen_copy,
    largest_magnitude,
    require_features,
    require_safe_magnitude,
)
from .._runtime.results import Result, public_result
from .._runtime.tables import (
    Category,
    Column,
    categories_in,
    codes_of,
    date_columns,
    kept_cells,
    read_columns,
    title_of,
)

# In ranges. It keeps the distances to new rows finite.
_FARTHEST = 1e150


@public_result
class GowerScale(Result):
    """The ranges and categories by which Gower's distance measures the rows of a mixed table.

    Gower's distance divides the gap between two numbers by the range of their column, so it depends on the
    table that those ranges came from. A result or index made with ``metric="gower"`` keeps them as its
    `scale`. Give that as the `metric` of another call to measure other rows in the same way.

    Attributes
    ----------
    lows, ranges : ndarray of shape (d,)
        The least value of each column of numbers, and its greatest less its least. Both are 0 for other
        columns. Dates and durations count in seconds.
    categories : tuple
        One entry for each column: None for a column of numbers, and otherwise a tuple of its values. Where a
        result keeps rows, such as its `centers`, a category is stored as its position here, and a missing
        cell as NaN.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a data frame.
    dates : tuple of int
        The columns that hold dates. A result keeps those as seconds since 1970, in UTC if they had a zone.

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

    def __post_init__(self) -> None:
        for name in ("lows", "ranges"):
            values = as_reals(getattr(self, name), name, np.float64)
            largest_magnitude(values, name)
            if values.shape != (len(self.categories),):
                raise ValueError(f"{name} must have shape ({len(self.categories)},), not {values.shape}")
            vars(self)[name] = frozen_copy(values)
        if (self.ranges < 0).any():
            raise ValueError(f"ranges is negative in column {self.ranges.argmin()}")

    def _encode(self, table: Any, name: str, allow_empty: bool) -> Array:
        """As float64 rows. Each category that is not known gets a number of its own, past the others."""
        table = aligned(table, self.feature_names, name)
        columns = read_columns(table, name, len(self.categories))
        require_features((len(columns[0]), len(columns)), name, len(self.categories), allow_empty)
        rows = np.empty((len(columns[0]), len(columns)))
        for j, (column, known) in enumerate(zip(columns, self.categories, strict=True)):
            if known is not None:
                rows[:, j] = codes_of(column, known)
            elif isinstance(column, list):
                rows[:, j] = as_reals(np.array(column, object), title_of(table, j, name))
            else:
                rows[:, j] = column
        magnitude = largest_magnitude(rows, name, allow_nan=True, source=table)
        require_safe_magnitude(magnitude, rows.dtype, name, allow_tiny=True)
        if (blank := np.isnan(rows).all(axis=1)).any():
            raise ValueError(f"row {blank.argmax()} of {name} has only missing cells, so no gower distance")
        return rows

    @property
    def _n_matched(self) -> int:
        """The columns whose cells either match or not: those of categories, and of a single number."""
        return int((self.ranges == 0).sum())

    @np.errstate(over="ignore")
    def _prepare(self, rows: Array, name: str) -> Array:
        """Encoded rows, with the numbers first and in units of their ranges."""
        require_features(rows.shape, name, len(self.ranges), allow_empty=True)
        matched = self.ranges == 0
        scaled = np.clip((rows - self.lows) / np.where(matched, 1, self.ranges), -_FARTHEST, _FARTHEST)
        return np.ascontiguousarray(scaled[:, matched.argsort(kind="stable")])


def scale_of(X: Any, Y: Any = None, sample_weight: Any = None) -> GowerScale:
    """From the rows of X that have weight, and those of Y."""
    columns = read_columns(X, "X")
    if (weights := as_weights(sample_weight, len(columns[0]))) is not None:
        columns = [kept_cells(column, weights > 0) for column in columns]
    if Y is not None:
        others = read_columns(Y, "Y")
        require_features((len(others[0]), len(others)), "Y", len(columns), allow_empty=True)
        columns = [_joined(*pair) for pair in zip(columns, others, strict=True)]
    lows, highs = np.zeros((2, len(columns)))
    for j, column in enumerate(columns):
        # Infinity is refused later, by its row.
        if isinstance(column, np.ndarray) and len(finite := column[np.abs(column) < 1e300]):
            lows[j], highs[j] = finite.min(), finite.max()
    categories = tuple(categories_in(column) if isinstance(column, list) else None for column in columns)
    return GowerScale(lows, highs - lows, categories, names_of(X), date_columns(X, "X"))


def _joined(first: Column, second: Column) -> Column:
    """Numbers, if the first holds any: a word among the second's is then refused."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.concatenate([first, second])
    return first if isinstance(first, np.ndarray) and not np.isnan(first).all() else [*first, *second]
