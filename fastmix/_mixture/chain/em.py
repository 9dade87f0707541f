"""Baum and Welch's EM, on the M-step of a mixture's family."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.pool import row_ranges, sum_each
from ..composite.wrapping import WrappingEM
from ..driver import Climb
from ..family import Family
from ..gaussian.kernels.small_em import EMPTY_SHARE
from ..rows import Rows
from ..source import LocalSource
from .kernels.scaled_chain import entropy_of
from .model import HMMModel
from .recursions import Smoothed

# The share of each state's steps that is opened to a state that has been refilled.
_OPENED_SHARE = 0.02
# In nanoseconds for each probability.
_LOG_COST = 1.0


class ChainStats(NamedTuple):
    """Those of the `emissions`, the expected `firsts` and `steps` of the sequences, and their likelihood."""

    emissions: Any
    firsts: Array
    steps: Array
    log_likelihood: float


class Sequences(LocalSource):
    """The `Source` of rows that make up sequences of these `lengths`."""

    def __init__(self, rows: Rows, lengths: Array) -> None:
        super().__init__(rows)
        self.lengths = lengths
        # The end of a fit asks again about its last model.
        self._smoothed: tuple[HMMModel, Smoothed] | None = None
        self._path: tuple[HMMModel, tuple[Array, float]] | None = None

    def expect(self, model: Any) -> tuple[ChainStats, Any]:
        """Only the test for a collapse needs labels, and only among gaps."""
        resp, log_densities, steps = self._smoothed_by(model)
        firsts, resp = resp[self.lengths.cumsum() - self.lengths].sum(axis=0), self.rows.sort(resp)
        stats = ChainStats(
            model.emissions._stats_given(self.rows, resp), firsts, steps, float(log_densities.sum())
        )
        return stats, None if self.rows.patterns is None else resp.argmax(axis=1)

    def doubts(self, model: Any) -> Array:
        """The labels are the best path, taken as a whole."""
        resp, log_densities, _ = self._smoothed_by(model)
        entropy = sum_each(
            lambda part: entropy_of(resp[part].ravel()), row_ranges(len(resp), _LOG_COST * resp.shape[1])
        )
        return np.maximum([log_densities.sum() - self.best_path(model)[1], entropy], 0)

    def best_path(self, model: HMMModel) -> tuple[Array, float]:
        if not (self._path and self._path[0] is model):
            self._path = model, model._in_sequences(self.lengths)._recursions(self.rows).best_path()
        return self._path[1]

    def _smoothed_by(self, model: HMMModel) -> Smoothed:
        if not (self._smoothed and self._smoothed[0] is model):
            self._smoothed = None  # So that two tables are never held at once.
            self._smoothed = model, model._in_sequences(self.lengths)._recursions(self.rows).smoothed()
        return self._smoothed[1]


class ChainEM(WrappingEM[HMMModel]):
    parameter_names = ("initial", "transitions", "emissions")

    def __init__(self, source: Sequences, inner: Family[Any], fixed: Collection[str]) -> None:
        super().__init__(source, inner, fixed)
        self._start: HMMModel

    def begin(self, start: HMMModel) -> Climb:
        self._start = start
        return super().begin(start)

    def n_parameters(self, model: HMMModel, given: Collection[str]) -> int:
        """A zero of the start was never free."""
        zeros = (
            np.count_nonzero(getattr(self._start, name) == 0)
            for name in {"initial", "transitions"} - {*given}
        )
        return model._n_parameters(given) - int(sum(zeros))

    def inner_of(self, whole: Any) -> Any:
        return whole.emissions

    def with_inner(self, model: HMMModel, components: Any) -> HMMModel:
        return model._around(components)

    def collapses(self, point: Any) -> Any:
        return [] if "emissions" in self.fixed else super().collapses(point)

    def cautious_update(self, point: Any) -> HMMModel | None:
        return None if "emissions" in self.fixed else super().cautious_update(point)

    def update(self, stats: ChainStats, previous: HMMModel) -> tuple[HMMModel, list[int]]:
        """An unvisited state gets half of another, but only once: the chain's zeros may keep rows out."""
        counts, emissions, refilled = stats.emissions.counts, previous.emissions, list[int]()
        unvisited = np.flatnonzero(counts <= EMPTY_SHARE * counts.sum()).tolist()
        if "emissions" not in self.fixed:
            held = sorted(self.emptied.intersection(unvisited))
            emissions, refilled = self.inner.update(_with_held(stats.emissions, emissions, held), emissions)
        initial, transitions = (
            _shares(stats.firsts, previous.initial),
            _shares(stats.steps, previous.transitions),
        )
        if refilled:
            is_allowed = self._start.transitions > 0
            transitions[refilled] = is_allowed[refilled]
            transitions[:, refilled] += _OPENED_SHARE * is_allowed[:, refilled]
            transitions = _shares(transitions, transitions)
        return self._unless_fixed(HMMModel._unchecked(initial, transitions, emissions), previous), unvisited

    def coordinates(self, model: HMMModel) -> list[Array]:
        return [model.initial, model.transitions, *self.inner.coordinates(model.emissions)]

    def units(self, model: HMMModel) -> list[Array | float]:
        return [1.0, 1.0, *self.inner.units(model.emissions)]

    def from_coordinates(self, coordinates: list[Array], like: HMMModel) -> HMMModel | None:
        # Optima often lie on the boundary: leap most of the way there, since 0 is a trap.
        initial, transitions = (
            _shares(np.maximum(leap, plain / 100) * (plain > 0), plain)
            for leap, plain in zip(coordinates, (like.initial, like.transitions), strict=False)
        )
        emissions = self.inner.from_coordinates(coordinates[2:], like.emissions)
        return (
            self._unless_fixed(HMMModel._unchecked(initial, transitions, emissions), like)
            if emissions
            else None
        )

    def _unless_fixed(self, model: HMMModel, previous: HMMModel) -> HMMModel:
        sources = ((previous if name in self.fixed else model, name) for name in self.parameter_names)
        return HMMModel._unchecked(*(getattr(source, name) for source, name in sources))


def _shares(counts: Array, otherwise: Array) -> Array:
    """Of each row's sum, where it has one."""
    sums = counts.sum(axis=-1, keepdims=True)
    return np.divide(counts, sums, out=otherwise.copy(), where=sums > 0)


def _with_held(stats: Any, emissions: Any, states: list[int]) -> Any:
    """With just enough of their own parameters in these states that an M-step gives those back."""
    if not states:
        return stats
    k, places = len(stats.counts), np.arange(len(stats.counts))
    places[states] += k
    own = emissions._with_weights(np.full(k, 1 / k))._implied_stats()
    return stats._beside(own._scaled(2 * k * EMPTY_SHARE * stats.counts.sum()))._of(places)
