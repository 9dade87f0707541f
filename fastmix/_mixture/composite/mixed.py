"""The mixture of a mixed table: a product of the Gaussian, categorical and Poisson families."""

import math
from collections.abc import Collection
from dataclasses import field
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.loading import cached_property
from ..._runtime.options import Random
from ..._runtime.results import public_result
from ..._runtime.summary_table import Table
from ..._runtime.tables import read_columns
from ..discrete.categorical import CategoricalModel, CategoricalStats
from ..discrete.categories import Categories, decoded
from ..discrete.poisson import PoissonModel, PoissonStats
from ..gaussian.model import GaussianModel
from ..gaussian.stats import GaussianStats
from ..model import Stats, as_mixing_weights, as_names, log_weights, set_fields
from ..rows import Rows, marginalizes
from .columns import KINDS, ByKind, Kinds, as_mixed_cells, places_of, rows_by_kind
from .tabled import TabledModel


@public_result
class MixedStats(ByKind, Stats):
    """The sufficient statistics of a `MixedModel`: those of its families, side by side.

    `e_step` makes them, and `m_step` turns them into a model. `a + b` merges those of different rows.

    Attributes
    ----------
    kinds : tuple of d strings
        Each column's family.
    gaussian : GaussianStats or None
        Those of the columns of numbers, if there are any.
    categorical : CategoricalStats or None
        Likewise.
    poisson : PoissonStats or None
        Likewise.
    log_likelihood : float
        The weighted total over the rows, under the model that gave these statistics. NaN if it is unknown.
    feature_names : tuple of str, or None
        The names of the columns, if the rows were a frame.
    """

    kinds: Kinds
    gaussian: GaussianStats | None = None
    categorical: CategoricalStats | None = None
    poisson: PoissonStats | None = None
    log_likelihood: float = math.nan
    feature_names: Names = field(default=None, repr=False)

    _by_component = KINDS

    def __post_init__(self) -> None:
        self._check_parts((GaussianStats, CategoricalStats, PoissonStats), "counts")

    @property
    def counts(self) -> Array:  # type: ignore[override]
        """The weight of the rows that each component is responsible for."""
        return np.asarray(next(iter(self._parts.values())).counts)

    @property
    def _signless(self) -> Array:
        return np.hstack([part._signless for part in self._parts.values()])

    def _in_columns(self, order: list[int]) -> "MixedStats":
        return mixed_stats(*self._parts_in_columns(order), self.log_likelihood)

    def _merged(self, other: "MixedStats") -> "MixedStats":
        if self.kinds != other.kinds:
            raise ValueError("cannot merge statistics that differ in the kinds of their columns")
        parts = {kind: part._merged(getattr(other, kind)) for kind, part in self._parts.items()}
        return mixed_stats(self.kinds, parts, self.log_likelihood + other.log_likelihood)

    def _scaled(self, factor: float) -> "MixedStats":
        parts = {kind: part._scaled(factor) for kind, part in self._parts.items()}
        return mixed_stats(self.kinds, parts, self.log_likelihood * factor)._named(self.feature_names)


@public_result
class MixedModel(ByKind, TabledModel):
    """The parameters of a mixture of a table that has numbers, categories and counts.

    Within a component the numbers are jointly Gaussian, and every other column is independent of the rest.
    `mixed_mixture` fits one. It takes rows with gaps, whatever `missing` is.

    Parameters
    ----------
    weights : array_like of shape (k,)
        Each component's share of the rows. They replace those of the three parts.
    kinds : sequence of d strings
        Each column's family: "gaussian", "categorical" or "poisson".
    gaussian : GaussianModel, optional
        That of the columns of its kind, in their order.
    categorical : CategoricalModel, optional
        Likewise.
    poisson : PoissonModel, optional
        Likewise.
    feature_names : sequence of d strings, optional
        The names of the columns. Frames are then matched to the model by name, and not by position.

    Examples
    --------
    >>> import fastmix as fm
    >>> ages = fm.GaussianModel([0.5, 0.5], [20, 60], [99, 99])
    >>> drinks = fm.CategoricalModel([0.5, 0.5], [[[0.9, 0.1], [0.2, 0.8]]], [["cola", "tea"]])
    >>> model = fm.MixedModel([0.5, 0.5], ["gaussian", "categorical"], ages, drinks)
    >>> fm.predict(model, [[40, "tea"], [40, "cola"], [70, None]]).tolist()
    [1, 0, 1]
    """

    weights: Array
    kinds: Kinds = field(repr=False)
    gaussian: GaussianModel | None = None
    categorical: CategoricalModel | None = None
    poisson: PoissonModel | None = None
    feature_names: Names = field(default=None, repr=False)

    _family_name = "mixed"

    def __post_init__(self) -> None:
        self._check_parts((GaussianModel, CategoricalModel, PoissonModel), "weights")
        weights = as_mixing_weights(self.weights)
        for kind, part in self._parts.items():
            if (len(part.weights), part.n_features) != (wanted := (len(weights), self.kinds.count(kind))):
                raise ValueError(f"{kind} must have {wanted[0]} components and {wanted[1]} columns")
        names = as_names(self.feature_names, len(self.kinds))
        set_fields(self, **vars(self._with_weights(weights)._named(names)))

    def _named(self, names: Names) -> "MixedModel":
        model = super()._named(names)
        for kind, part in self._parts.items():
            set_fields(
                model, **{kind: part._named(names and tuple(names[j] for j in places_of(self.kinds, kind)))}
            )
        return model

    def _frozen(self) -> "MixedModel":
        for part in self._parts.values():
            part._frozen()
        return super()._frozen()

    def _with_weights(self, weights: Array) -> "MixedModel":
        return mixed_model(weights, self.kinds, self._parts)

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return len(self.kinds)

    @property
    def means(self) -> Array | None:
        """Those of `gaussian`, or None if there are no such columns."""
        return self.gaussian.means if self.gaussian else None

    @property
    def covariances(self) -> Array | None:
        """Those of `gaussian`, or None."""
        return self.gaussian.covariances if self.gaussian else None

    @property
    def probs(self) -> tuple[Array, ...]:
        """Those of `categorical`: a table for each such column."""
        return self.categorical.probs if self.categorical else ()

    @property
    def categories(self) -> Categories:
        """Those of `categorical`: the values of each such column."""
        return self.categorical.categories if self.categorical else ()

    @property
    def rates(self) -> Array | None:
        """Those of `poisson`, or None."""
        return self.poisson.rates if self.poisson else None

    def _n_parameters(self, fixed: Collection[str]) -> int:
        return len(self.weights) - 1 + sum(part._n_parameters(["weights"]) for part in self._parts.values())

    def _caveats(self, n_parameters: int) -> list[str]:
        return self.categorical._caveats(n_parameters) if self.categorical and len(self._parts) == 1 else []

    def _in_columns(self, order: list[int]) -> "MixedModel":
        return mixed_model(self.weights, *self._parts_in_columns(order))

    def _as_cells(self, X: Any, missing: str) -> Array:
        columns = read_columns(X, "X", self.n_features)
        return as_mixed_cells(X, columns, self.kinds, self.categories, "marginalize", self.n_features)

    def _rows(self, X: Any, missing: str, sample_weight: Any = None) -> Rows:
        marginalizes(missing)
        return super()._rows(X, "marginalize", sample_weight)

    def _as_given(self, cells: Array, X: Any = None) -> Array:
        places = places_of(self.kinds, "categorical")
        given = [] if X is None else read_columns(X, "X", self.n_features)
        values = decoded(cells[:, places], self.categories, [given[j] for j in places] if given else [])
        table = cells.astype(values.dtype)
        table[:, places] = values
        return table

    @cached_property
    def _even_parts(self) -> dict[str, Any]:
        """With equal weights, so that the true ones count only once."""
        even = np.full(len(self.weights), 1 / len(self.weights))
        return {kind: part._with_weights(even) for kind, part in self._parts.items()}

    def _log_joints(self, rows: Rows) -> tuple[Array, None]:
        table, *others = (
            own.unsort(self._even_parts[kind]._table(own, log_joint=True))
            for kind, own in rows_by_kind(rows, self.kinds, weighted=False).items()
        )
        for other in others:
            table += other
        table += log_weights(self.weights) + (1 + len(others)) * math.log(len(self.weights))
        return table, None

    def _stats_given(self, rows: Rows, resp: Array) -> MixedStats:
        by_kind = rows_by_kind(rows, self.kinds).items()
        return mixed_stats(
            self.kinds,
            {kind: self._even_parts[kind]._stats_given(own, own.sort(resp)) for kind, own in by_kind},
        )

    def _means_given(self, rows: Rows, resp: Array) -> Array:
        cells = rows.X.copy()
        for kind, own in rows_by_kind(rows, self.kinds, weighted=False).items():
            if kind == "categorical" or own.patterns is not None:
                means = self._even_parts[kind]._means_given(own, own.sort(resp))
                cells[:, places_of(self.kinds, kind)] = own.unsort(means)
        return cells

    @property
    def _log_heights(self) -> Array:
        return np.asarray(sum(part._log_heights for part in self._parts.values()))

    def _implied_stats(self) -> MixedStats:
        return mixed_stats(self.kinds, {kind: part._implied_stats() for kind, part in self._parts.items()})

    def _draw(self, labels: Array, rng: Random) -> Array:
        cells = np.empty((len(labels), self.n_features))
        for kind, part in self._parts.items():
            cells[:, places_of(self.kinds, kind)] = part._draw(labels, rng)
        return cells

    def _tables(self) -> list[Table]:
        titles = self.feature_names or tuple(f"column {j}" for j in range(self.n_features))
        main, *others = (table for part in self._named(titles)._parts.values() for table in part._tables())
        return [
            main,
            *(table._replace(leading={"component": table.leading["component"]}) for table in others),
        ]


def mixed_model(weights: Array, kinds: Kinds, parts: dict[str, Any]) -> MixedModel:
    own = {
        kind: part if part.weights is weights else part._with_weights(weights) for kind, part in parts.items()
    }
    return MixedModel._unchecked(weights, kinds, *map(own.get, KINDS))


def mixed_stats(kinds: Kinds, parts: dict[str, Any], log_likelihood: float = math.nan) -> MixedStats:
    return MixedStats._unchecked(kinds, *map(parts.get, KINDS), log_likelihood)
