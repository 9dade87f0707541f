"""The rows that a mixture is fitted to or asked about, and the per-row results of a pass."""

import copy
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._geometry.layout import column_means_and_variances
from .._runtime.buffers import Array, part_of
from .._runtime.frames import Names, column_title
from .._runtime.inputs import as_points
from .._runtime.loading import cached_property
from .._runtime.machine import require_memory
from .._runtime.options import as_choice
from .kernels.posteriors import Outputs

T = TypeVar("T")

_VALUES_A_PIECE, _MOST_COPIED_VALUES = 2**22, 2**27


def marginalizes(missing: str) -> bool:
    return as_choice(missing, "missing", ("raise", "marginalize")) == "marginalize"


def as_cells(X: Any, missing: str, features: int | None = None) -> Array:
    """Checked rows. With `features`, they are for an existing model, and there may be none."""
    return as_points(
        X,
        features=features,
        allow_empty=features is not None,
        allow_nan=marginalizes(missing),
        nan_advice='pass missing="marginalize" to use the other cells',
    )


def as_complete_cells(X: Any, missing: str, owner: str, features: int | None = None) -> Array:
    """`as_cells`, for a family that has no way to leave cells out."""
    if marginalizes(missing):
        raise ValueError(
            f'{owner} cannot honour missing="marginalize"; fill the gaps first, as gmm and impute can'
        )
    return as_points(X, features=features, allow_empty=features is not None)


class Memo(dict[object, Any]):
    """What has been worked out from one subject. It does not hold that, which would make a cycle."""

    def of(self, make: Callable[..., T], subject: object, *arguments: Hashable) -> T:
        if (make, arguments) not in self:
            self[make, arguments] = make(subject, *arguments)
        return self[make, arguments]


class Rows:
    """Rows as kernels take them.

    `weights` have been divided by `scale`, so that float32 can hold their products. If cells are
    missing, rows are sorted by their `patterns` of gaps, and `order` holds their places in X. Rows that
    were rounded to float32 keep their `original`.
    """

    def __init__(
        self, X: Array, weights: Array | None = None, missing: str = "raise", names: Names = None
    ) -> None:
        self.names = names
        self.order: Array | None = None
        self.patterns: Array | None = None
        self.most_missing = 0
        self._derived = Memo()
        self.original: Rows | None = None
        self._promoted: Rows | None = None
        if missing == "marginalize" and (gaps := np.isnan(X)).any():
            self.order, self.patterns = _by_pattern(gaps)
            first_of_each = self.order[np.flatnonzero(np.diff(self.patterns, prepend=-1))]
            self.most_missing = int(gaps[first_of_each].sum(axis=1).max())
            X, weights = X.take(self.order, axis=0), part_of(weights, self.order)
        self.X = X
        self._weigh(weights)

    def _weigh(self, weights: Array | None) -> None:
        self.mass = float(len(self.X) if weights is None else weights.sum())
        self.scale = 1.0 if weights is None else 2.0 ** math.frexp(weights.max(initial=0))[1]
        self.weights = None if weights is None else weights / self.scale

    def reweighted(self, weights: Array) -> "Rows":
        """The same rows with other weights, which are in their sorted order and may be 0."""
        other = copy.copy(self)
        vars(other).pop("columns", None)
        other.original = other._promoted = None
        other._weigh(weights)
        return other

    @cached_property
    def columns(self) -> tuple[Array, Array]:
        """Each column's mean and variance."""
        if self.patterns is not None and (unseen := np.isnan(self.X).all(axis=0)).any():
            raise ValueError(
                f"column {column_title(int(unseen.argmax()), self.names)} of X has no observed value"
            )
        return column_means_and_variances(self.X, self.weights)

    @property
    def masses(self) -> Array:
        """Each row's weight as it was given, or 1."""
        return np.broadcast_to(1.0, len(self.X)) if self.weights is None else self.weights * self.scale

    @property
    def complete(self) -> Array:
        """The rows that have no gaps, which are sorted first."""
        if self.patterns is None:
            return self.X
        return self.X[: 0 if np.isnan(self.X[0]).any() else self.patterns.searchsorted(1)]

    def derived(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(X, *arguments)`, which is worked out once for all passes."""
        return self._derived.of(make, self.X, *arguments)

    def in_float64(self) -> Iterator[tuple[slice, "Rows"]]:
        """Consecutive pieces, converted one at a time, with the range that each holds."""
        n, d = self.X.shape
        size = max(1, _VALUES_A_PIECE // d)
        for part in (slice(start, start + size) for start in range(0, max(n, 1), size)):
            yield part, self.piece(part, np.float64)

    @property
    def may_be_copied(self) -> bool:
        """Whole, into the other precision. This goes by their size alone, as the answer may depend on it."""
        return self.X.size <= _MOST_COPIED_VALUES

    @property
    def promoted(self) -> "Rows":
        """All of them in float64. The copy is made once."""
        if self.X.itemsize == 8:
            return self
        self._promoted = self._promoted or self.piece(slice(None), np.float64)
        return self._promoted

    def demoted(self) -> "Rows":
        """A copy of float64 rows in float32."""
        rows = self.piece(slice(None), np.float32)
        rows.original = rows._promoted = self
        return rows

    def piece(self, part: slice | Array, dtype: DTypeLike) -> "Rows":
        """Some of the rows, in order, for a pass. They keep the `scale` of all."""
        piece = copy.copy(self)
        piece.X, piece._derived, piece._promoted = self.X[part].astype(dtype, copy=False), Memo(), None
        piece.original = None
        piece.weights, piece.patterns = part_of(self.weights, part), part_of(self.patterns, part)
        return piece

    def filled(self, means: Array | None = None) -> Array:
        """With the columns' means, or these, in the missing cells. That is good enough for a start."""
        if self.patterns is None:
            return self.X
        fillers = self.columns[0] if means is None else means
        return np.where(np.isnan(self.X), fillers.astype(self.X.dtype), self.X)

    def sort(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]

    def unsort(self, values: Array) -> Array:
        if self.order is None:
            return values
        original = np.empty_like(values)
        original[self.order] = values
        return original

    def new_labels(self) -> Array:
        return np.empty(len(self.X), np.int32)

    def new_table(self, k: int) -> Array:
        n = len(self.X)
        purpose = f"A table of {n:,} rows by {k:,} components"
        require_memory(n * k * self.X.itemsize, purpose, "use predict, or work in pieces")
        return np.empty((n, k), self.X.dtype)


def outputs_of(outputs: Outputs, rows: slice) -> Outputs:
    return Outputs(
        labels=part_of(outputs.labels, rows),
        log_densities=part_of(outputs.log_densities, rows),
        table=part_of(outputs.table, rows),
        log_joint=outputs.log_joint,
        given=part_of(outputs.given, rows),
        doubts=outputs.doubts,
    )


def assert_room_for(outputs: Outputs, n: int, k: int) -> None:
    assert outputs.labels is None or len(outputs.labels) == n
    assert outputs.log_densities is None or len(outputs.log_densities) == n
    assert outputs.table is None or outputs.table.shape == (n, k)
    assert outputs.given is None or outputs.given.shape == (n, k)


def new_outputs(like: Outputs, n: int) -> Outputs:
    """Room for the same results, of n rows."""
    labels, log_densities, table = (
        None if part is None else np.empty((n, *part.shape[1:]), part.dtype) for part in like[:3]
    )
    return Outputs(labels, log_densities, table, like.log_joint)


def place_outputs(results: Outputs, rows: Array, outputs: Outputs) -> None:
    for result, whole in zip(results[:3], outputs[:3], strict=True):
        if whole is not None:
            whole[rows] = result


def require_finite(log_likelihood: float, rows: Rows) -> None:
    if not math.isfinite(log_likelihood):
        remedy = "convert X to float64" if rows.X.itemsize == 4 else "rescale X, or start nearer to it"
        raise ValueError(f"a row of X is so far from every component that its density overflows; {remedy}")


def _by_pattern(gaps: Array) -> tuple[Array, Array]:
    packed = np.packbits(gaps, axis=1)
    order = np.lexsort(packed.T)
    packed = packed.take(order, axis=0)
    changes = np.concatenate([[False], (packed[1:] != packed[:-1]).any(axis=1)])
    return order, changes.cumsum(dtype=np.int32)
