"""The hidden Markov model."""

import bisect
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.frames import Names
from ..._runtime.inputs import as_float64, as_lengths
from ..._runtime.options import Random
from ..._runtime.results import kind_of, public_result
from ..._runtime.summary import extent_of
from ..._runtime.summary_table import Table
from ..discrete.categorical import CategoricalModel
from ..discrete.poisson import PoissonModel
from ..gaussian.model import GaussianModel
from ..kernels.posteriors import Outputs
from ..model import Model, as_parameter, set_fields
from ..rows import Rows
from .recursions import Recursions

EMISSIONS = {"gaussian": GaussianModel, "poisson": PoissonModel, "categorical": CategoricalModel}


@public_result
class HMMModel(Model):
    """The parameters of a hidden Markov model with k states.

    A fit of `hmm` has one as its `model`, or you can build one. `predict` gives the likeliest path, and
    `responsibilities` each row's states given its whole sequence. `log_density` gives each row's density
    given the rows before it, so its sum is the log-likelihood. Each takes `lengths`, for several sequences.
    `sample` draws one sequence.

    Parameters
    ----------
    initial : array_like of shape (k,)
        The probability of each state in the first row of a sequence.
    transitions : array_like of shape (k, k)
        Row i has the probabilities of the state that follows state i, and sums to 1.
    emissions : GaussianModel, PoissonModel or CategoricalModel
        A component for each state, with any names of the columns. Its weights are ignored; a fit sets them
        to the share of the rows that each state has.

    Examples
    --------
    >>> import fastmix as fm
    >>> counts = fm.PoissonModel([0.5, 0.5], [2, 10])
    >>> model = fm.HMMModel([0.5, 0.5], [[0.95, 0.05], [0.05, 0.95]], counts)
    >>> fm.predict(model, [1, 6, 2, 12, 4, 11]).tolist()
    [0, 0, 0, 1, 1, 1]
    """

    initial: Array
    transitions: Array
    emissions: Any

    _needs_float64 = True
    # Of the sequences that it is about to be asked of. None is one sequence.
    _lengths = None

    def __post_init__(self) -> None:
        if type(emissions := getattr(self.emissions, "model", self.emissions)) not in EMISSIONS.values():
            raise TypeError(
                f"emissions must be a Gaussian, Poisson or categorical model, not a {kind_of(emissions)}"
            )
        k = len(emissions.weights)
        set_fields(self, initial=_as_probabilities(self.initial, "initial", (k,)), emissions=emissions)
        set_fields(self, transitions=_as_probabilities(self.transitions, "transitions", (k, k)))

    @property
    def weights(self) -> Array:  # type: ignore[override]
        """Those of the emissions."""
        return np.asarray(self.emissions.weights)

    @property
    def feature_names(self) -> Names:  # type: ignore[override]
        """The names of the columns, as the emissions have them."""
        names: Names = self.emissions.feature_names
        return names

    @property
    def n_features(self) -> int:
        """The number of columns, d."""
        return int(self.emissions.n_features)

    def _around(self, emissions: Any) -> "HMMModel":
        return HMMModel._unchecked(self.initial, self.transitions, emissions)

    def _named(self, names: Names) -> "HMMModel":
        return self._around(self.emissions._named(names))

    def _frozen(self) -> "HMMModel":
        self.emissions._frozen()
        return super()._frozen()

    def _in_columns(self, order: list[int]) -> "HMMModel":
        return self._around(self.emissions._in_columns(order))

    def _in_sequences(self, lengths: Any) -> "HMMModel":
        set_fields(model := self._around(self.emissions), _lengths=lengths)
        return model

    def _n_parameters(self, fixed: Collection[str]) -> int:
        k, of_emissions = len(self.initial), self.emissions._n_parameters(["weights"])
        counts = {"initial": k - 1, "transitions": k * (k - 1), "emissions": of_emissions}
        return sum(count for name, count in counts.items() if name not in fixed)

    def _as_cells(self, X: Any, missing: str) -> Array:
        return as_float64(self.emissions._as_cells(X, missing))

    def _as_given(self, cells: Array, X: Any = None) -> Array:
        return np.asarray(self.emissions._as_given(cells, X))

    def _recursions(self, rows: Rows) -> Recursions:
        lengths = as_lengths(self._lengths, len(rows.X))
        return Recursions(self.initial, self.transitions, self.emissions, rows, lengths)

    def _score(self, rows: Rows, outputs: Outputs) -> None:
        if outputs.log_joint:
            _refuse_steps()
        if outputs.labels is not None:
            outputs.labels[:] = rows.sort(self._recursions(rows).best_path()[0])
        if outputs.table is not None:
            outputs.table[:] = rows.sort(self._recursions(rows).smoothed().resp)
        if outputs.log_densities is not None:
            outputs.log_densities[:] = rows.sort(self._recursions(rows).smoothed().log_densities)

    def _expect(self, rows: Rows, outputs: Outputs) -> NoReturn:
        _refuse_steps()

    def _implied_stats(self) -> NoReturn:
        _refuse_steps()

    def _conditional_means(self, rows: Rows) -> Array:
        return np.asarray(self.emissions._means_given(rows, self._table(rows)))

    def _draw_labels(self, n: int, rng: Random) -> Array:
        sums = np.vstack([self.transitions, self.initial]).cumsum(axis=1)
        limits, state = (sums / sums[:, -1:]).tolist(), -1
        return np.array([state := bisect.bisect(limits[state], mark) for mark in rng.random(n).tolist()], int)

    def _draw(self, labels: Array, rng: Random) -> Array:
        return np.asarray(self.emissions._draw(labels, rng))

    def _headline_for(self, n_rows: int | None) -> str:
        return extent_of(len(self.initial), f"{self.emissions._family_name} state", n_rows, self.n_features)

    def _facts(self) -> dict[str, Any]:
        return dict(self.emissions._facts())

    def _tables(self) -> list[Table]:
        states, (main, *others) = {"state": np.arange(len(self.initial))}, self.emissions._tables()
        names = [f"to {state}" for state in states["state"]]
        steps = Table("transitions", states | {"initial": self.initial}, self.transitions, names, decimals=3)
        tables = [main._replace(leading=states | {"weight": self.weights}), steps]
        return [
            each._replace(rows_are="states")
            for each in (*tables, *(each._replace(leading=states) for each in others))
        ]


def _as_probabilities(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    table = as_parameter(values, name, shape)
    sums = table.sum(axis=-1, keepdims=True)
    if (table < 0).any() or (np.abs(sums - 1) > 1e-5).any():
        raise ValueError(f"{'each row of ' * (table.ndim > 1)}{name} must sum to 1, with no negative value")
    # Sums within rounding stay as they are, so that a saved model keeps its bits.
    return table if (np.abs(sums - 1) < 1e-12).all() else as_parameter(table / sums, name)


def _refuse_steps() -> NoReturn:
    raise TypeError(
        "the rows of a hidden Markov model depend on each other, so only hmm makes its steps of EM"
    )
