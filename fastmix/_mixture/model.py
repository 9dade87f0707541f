"""What the models and statistics of every family offer."""

import abc
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names, aligned, matching_order
from .._runtime.inputs import as_reals, as_weights, drop_weightless, frozen_copy, largest_magnitude
from .._runtime.options import Random
from .._runtime.pool import row_ranges
from .._runtime.results import Predictor, Result, kind_of
from .._runtime.summary import extent_of, sizes_in
from .._runtime.summary_table import Table
from .kernels.posteriors import Outputs
from .rows import Rows, as_cells

# By the size of a real.
_ROUNDING = {4: 2.0**-24, 8: 2.0**-53}

# Takes rows, and the labels, log densities and table to fill in. Says whether the rows were sound.
Scorer = Callable[[Array, Array | None, Array | None, Array | None], bool]


class Stats(Result, abc.ABC):
    """Sufficient statistics. `a + b` merges those of different rows."""

    counts: Array
    log_likelihood: float
    feature_names: Names
    # The fields that have a row for each component.
    _by_component: ClassVar[tuple[str, ...]]

    @property
    @abc.abstractmethod
    def _signless(self) -> Array:
        """Sums that no rows could make negative."""

    @property
    def _mass(self) -> float:
        """The weight of the rows."""
        return float(self.counts.sum())

    @abc.abstractmethod
    def _in_columns(self, order: list[int]) -> Self:
        """Of the columns in this order."""

    @abc.abstractmethod
    def _merged(self, other: Self) -> Self: ...

    @abc.abstractmethod
    def _scaled(self, factor: float) -> Self:
        """As if every row's weight were multiplied by `factor`."""

    def _of(self, components: Array | list[int]) -> Self:
        """Of these components, in this order."""
        return self._rebuilt(lambda parts: parts[0][components])

    def _beside(self, *others: Self) -> Self:
        """With the others' components after its own."""
        return self._rebuilt(np.concatenate, *others)

    def _rebuilt(self, build: Callable[[list[Any]], Any], *others: Self) -> Self:
        """`build` makes each array that has a row for each component, from its own and the others'."""
        result = self._named(None)
        for name in self._by_component:
            own, *theirs = parts = [getattr(each, name) for each in (self, *others)]
            if own is not None:
                set_fields(
                    result, **{name: own._rebuilt(build, *theirs) if isinstance(own, Stats) else build(parts)}
                )
        set_fields(result, log_likelihood=math.nan)
        return result

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        if order := matching_order(other.feature_names, self.feature_names, "the second term"):
            other = other._in_columns(order)
        names = self.feature_names or other.feature_names
        return self._merged(other)._named(names) if names else self._merged(other)

    def __radd__(self, zero: int) -> Self:  # For the built-in `sum`.
        return self if isinstance(zero, int) and zero == 0 else NotImplemented


class SummedStats(Stats):
    """Statistics that are plain sums, which merge by adding."""

    # Those by component add up: the counts (k,), and then tables (k, width). These fields must agree.
    _alike: ClassVar[tuple[str, ...]] = ()

    def _check_sums(self, width: int | None = None) -> None:
        sums = {
            name: as_reals(getattr(self, name), "statistics", np.float64).copy()
            for name in self._by_component
        }
        counts, first, *others = sums.values()
        fits = first.ndim == 2 and counts.shape == first.shape[:1] and width in (None, first.shape[1])
        if not fits or any(other.shape != first.shape for other in others):
            raise ValueError(
                f"{', '.join(f'{name} {value.shape}' for name, value in sums.items())} do not match"
            )
        set_fields(self, **sums)

    @property
    def _signless(self) -> Array:
        return np.hstack([getattr(self, name) for name in self._by_component[1:]])

    def _merged(self, other: Self) -> Self:
        kinds = [
            (each._signless.shape, *(getattr(each, name) for name in self._alike)) for each in (self, other)
        ]
        if kinds[0] != kinds[1]:
            differences = ", ".join((*self._alike, "components or features"))
            raise ValueError(f"cannot merge statistics that differ in their {differences}")
        return self._with_sums(lambda name: getattr(self, name) + getattr(other, name))

    def _scaled(self, factor: float) -> Self:
        return self._with_sums(lambda name: getattr(self, name) * factor)

    def _with_sums(self, new_value: Callable[[str], Any]) -> Self:
        result = self._named(None)
        set_fields(result, **{name: new_value(name) for name in (*self._by_component, "log_likelihood")})
        return result


class Model(Predictor):
    """A mixture's parameters, in float64."""

    weights: Array
    feature_names: Names
    _family_name: ClassVar[str]
    _needs_float64: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def n_features(self) -> int:
        """The number of columns, d."""

    @property
    def n_parameters(self) -> int:
        """The free parameters, as BIC and AIC count them."""
        return self._n_parameters(())

    @abc.abstractmethod
    def _n_parameters(self, fixed: Collection[str]) -> int: ...

    def _caveats(self, n_parameters: int) -> list[str]:
        """Notes for a fit that estimated so many of the parameters."""
        return []

    @abc.abstractmethod
    def _score(self, rows: Rows, outputs: Outputs) -> None:
        """Fill in the outputs."""

    @abc.abstractmethod
    def _expect(self, rows: Rows, outputs: Outputs) -> Stats:
        """The E-step. Of the outputs, it fills in the labels."""

    @abc.abstractmethod
    def _implied_stats(self) -> Stats:
        """Statistics of total weight 1 from which the M-step would give this model back."""

    @property
    def _log_heights(self) -> Array:
        """About the log density of each component's likeliest rows, so that its strange ones can be told."""
        return np.zeros(len(self.weights))

    def _stats_given(self, rows: Rows, resp: Array) -> Any:
        """Of float64 rows under these responsibilities, in their order. The model fills in any gaps."""
        return self._expect(rows, Outputs(given=resp))

    def _conditional_means(self, rows: Rows) -> Array:
        """An array like the rows, whose missing cells hold their means given the rest of the row."""
        cells = np.empty_like(rows.X)
        for part in row_ranges(len(cells), self.n_parameters + 20.0 * len(self.weights)):
            piece = Rows(rows.X[part], None, "marginalize")
            cells[part] = piece.unsort(self._means_given(piece, self._table(piece)))
        return cells

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        """The same, under these responsibilities."""
        raise NotImplementedError(f"a {type(self).__name__} takes no rows with missing cells")

    def _draw_labels(self, n: int, rng: Random) -> Array:
        return rng.choice(len(self.weights), n, p=self.weights)

    @abc.abstractmethod
    def _draw(self, labels: Array, rng: Random) -> Array: ...

    @abc.abstractmethod
    def _in_columns(self, order: list[int]) -> Self:
        """The marginal model of the columns in this order."""

    def _for_columns(self, names: Names, argument: str) -> Self:
        """In the order of the data that it is to start a fit of."""
        order = matching_order(self.feature_names, names, argument)
        return self._in_columns(order) if order else self._named(None)

    def _in_sequences(self, lengths: Any) -> Self:
        """For rows that are sequences of these lengths."""
        if lengths is not None:
            raise ValueError(
                f"lengths is for a hidden Markov model, and the rows of a {type(self).__name__} have no order"
            )
        return self

    def _with_weights(self, weights: Array) -> Self:
        """The same components."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__} | {"weights": weights}
        return self._unchecked(*fields.values())

    def _cutoffs(self, dtype: np.dtype[Any], share: float | None = None) -> Array:
        """Responsibilities whose logs are below these add up to less than this `share` of any sum, which by
        default is its rounding."""
        return (log_weights(self.weights) + math.log(share or _ROUNDING[dtype.itemsize])).astype(dtype)

    def _frozen(self) -> Self:
        """For a model that skipped its checks, as it is handed to the caller."""
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return self

    def _as_cells(self, X: Any, missing: str) -> Array:
        """Checked rows, with only values that the family can produce."""
        return as_cells(X, missing, self.n_features)

    def _as_given(self, cells: Array, X: Any = None) -> Array:
        """Undo `_as_cells`. Any cells that it could not keep are taken from X."""
        return cells

    def _rows(self, X: Any, missing: str, sample_weight: Any = None) -> Rows:
        X = self._as_cells(aligned(X, self.feature_names), missing)
        return Rows(*drop_weightless(X, as_weights(sample_weight, len(X))), missing)

    def _table(self, rows: Rows, log_joint: bool = False) -> Array:
        """The responsibilities (n, k), or the log of weight times density, in the order of `rows`."""
        table = rows.new_table(len(self.weights))
        self._score(rows, Outputs(table=table, log_joint=log_joint))
        return table

    def _log_densities(self, rows: Rows) -> Array:
        """In the order of `rows`."""
        self._score(rows, Outputs(log_densities=(log_densities := np.empty(len(rows.X)))))
        return log_densities

    def _labels(self, rows: Rows) -> Array:
        self._score(rows, Outputs(labels=(labels := rows.new_labels())))
        return rows.unsort(labels)

    def _scorer_of_few(self, X: Any, missing: str) -> Scorer | None:
        """A shortcut past `_rows` and `_score`, if the family has one and X is fit for it."""
        return None

    def _predict(self, X: Any, missing: str = "raise") -> Array:
        if (score := self._scorer_of_few(X, missing)) and score(
            X, labels := np.empty(len(X), np.int32), None, None
        ):
            return labels
        return self._labels(self._rows(X, missing))

    def _predict_without_noise(self, X: Any, missing: str = "raise") -> Array:
        return self._predict(X, missing)

    def _responsibilities(self, X: Any, missing: str) -> Array:
        score = self._scorer_of_few(X, missing)
        if score and score(X, None, None, table := np.empty((len(X), len(self.weights)), X.dtype)):
            return table
        rows = self._rows(X, missing)
        return rows.unsort(self._table(rows))

    def _outlier_score(self, X: Any, missing: str = "raise") -> Array:
        if (score := self._scorer_of_few(X, missing)) and score(
            X, None, log_densities := np.empty(len(X)), None
        ):
            return -log_densities
        rows = self._rows(X, missing)
        return -rows.unsort(self._log_densities(rows))

    def _headline(self) -> str:
        return self._headline_for(None)

    def _headline_for(self, n_rows: int | None) -> str:
        return extent_of(len(self.weights), f"{self._family_name} component", n_rows, self.n_features)

    def _table_of(
        self, name: str, values: Array, names: Sequence[str] | None = None, **options: Any
    ) -> Table:
        """For a summary: a row for each component, and by default a column for each feature."""
        leading = {"component": np.arange(len(self.weights)), "weight": self.weights}
        names = names or self.feature_names
        return Table(name, leading, values, names, self.weights, rows_are="components", **options)


class HasModel(Predictor):
    """A result that answers through its model."""

    model: Any

    @property
    def feature_names(self) -> Names:
        """The names of the columns, if the rows were a frame."""
        names: Names = self.model.feature_names
        return names

    def _predict(self, X: Any) -> Array:
        return self.model._predict(X)

    def _predict_without_noise(self, X: Any) -> Array:
        return self.model._predict_without_noise(X)

    def _outlier_score(self, X: Any) -> Array:
        return self.model._outlier_score(X)

    @property
    def _sizes(self) -> Array | None:
        """The rows that each component labels, if the labels are at hand."""
        return sizes_in(getattr(self, "labels", None), len(self.model.weights))

    def _headline(self) -> str:
        labels = getattr(self, "labels", None)
        return as_model(self)._headline_for(len(labels) if isinstance(labels, np.ndarray) else None)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | as_model(self)._facts()

    def _tables(self) -> list[Table]:
        main, *others = as_model(self)._tables()
        if (sizes := self._sizes) is not None:
            first = next(iter(main.leading))
            leading = {first: main.leading[first], "size": sizes} | main.leading
            main = main._replace(leading=leading)
        return [main, *others]


def as_model(model: Any, name: str = "model") -> Model:
    """A model, or the model of a fit or an online state."""
    inner = getattr(model, "model", model)
    if not isinstance(inner, Model):
        raise TypeError(
            f"{name} must be a mixture fit or model, such as a GaussianModel, not {kind_of(model)}"
        )
    return inner


def completed(model: Model, rows: Rows) -> Array:
    """With each missing cell at its mean, given the rest of its row."""
    if rows.patterns is None:
        return rows.X
    return np.where(np.isnan(rows.X), model._conditional_means(rows), rows.X)


def stats_under(model: Model, rows: Rows, resp: Array, log_likelihood: float) -> Any:
    """The statistics under these responsibilities, with this log-likelihood."""
    set_fields(stats := model._stats_given(rows, resp), log_likelihood=log_likelihood)
    return stats


def as_parameter(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A finite, read-only float64 copy."""
    array = as_reals(values, name, np.float64)
    if shape not in (None, array.shape):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    largest_magnitude(array, name)
    return frozen_copy(array)


def as_mixing_weights(values: Any) -> Array:
    weights = as_parameter(values, "weights")
    if weights.ndim != 1 or (weights < 0).any() or abs(weights.sum() - 1) > 1e-5:
        raise ValueError(
            "weights must be k numbers, none negative, that sum to 1, "
            f"not {np.array2string(weights, threshold=8)}"
        )
    # Sums within rounding stay as they are, so that a model passed through again keeps its bits.
    return weights if abs(weights.sum() - 1) < 1e-12 else frozen_copy(weights / weights.sum())


def as_component_rows(values: Any, name: str, k: int) -> Array:
    """(k, d); k plain numbers stand for one feature."""
    array = as_parameter(values, name)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != k or not array.size:
        raise ValueError(f"{name} must have shape ({k}, d), a row for each weight, not {array.shape}")
    return array


def as_names(names: Any, d: int) -> Names:
    if names is not None and (isinstance(names, str) or len(names) != d):
        raise ValueError(f"feature_names must be {d} names, one for each column, not {names!r}")
    return None if names is None else tuple(map(str, names))


def set_fields(instance: Result, **fields: Any) -> None:
    """For `__post_init__`, where a frozen dataclass stores what it has checked."""
    vars(instance).update(fields)


def log_weights(weights: Array) -> Array:
    if all(weights.tolist()):  # Far quicker, for the few weights there are.
        return np.log(weights)
    return np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)


def log_dirichlet(weights: Array, concentration: float) -> float:
    """Up to a constant."""
    return 0.0 if concentration == 1 else (concentration - 1) * float(log_weights(weights).sum())


def fitted_weights(counts: Array, concentration: float = 1.0) -> Array:
    if concentration != 1:
        counts = counts + (concentration - 1)
    return counts / counts.sum()
