"""Run the recursions over sequences of rows, each on one thread.

The emissions come from a mixture's own pass. They and the results are in the order of time.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..._kernels.language import MAX_LANES
from ..._plans.paths import Method
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.pool import LONGEST_RANGE, row_ranges, run_each, slices_of
from ..kernels.posteriors import Outputs
from ..model import Model
from ..rows import Rows, require_finite
from .kernels.chain_in_logs import filter_in_logs, score_best_paths, smooth_in_logs, trace_best_paths
from .kernels.scaled_chain import SURE, Chain, filter_scaled, smooth_scaled

T = TypeVar("T")

# In nanoseconds: for each row, and for each pair of states on probabilities and in logs.
_ROW_COST, _SCALED_COST, _LOGS_COST = 15.0, 0.2, 2.0


class Smoothed(NamedTuple):
    """Each row's states given its whole sequence, and its log density given the rows before it. And the
    expected `steps` from each state to each."""

    resp: Array
    log_densities: Array
    steps: Array


class Recursions:
    def __init__(
        self, initial: Array, transitions: Array, emissions: Model, rows: Rows, lengths: Array
    ) -> None:
        n, self._k = len(rows.X), len(initial)
        assert (
            transitions.shape == (self._k, self._k)
            and len(emissions.weights) == self._k
            and lengths.sum() == n
        )
        self._initial, self._transitions, self._rows = initial, transitions, rows
        self._emissions = emissions._with_weights(np.full(self._k, 1 / self._k))
        self._starts, self._begins = np.append(0, lengths.cumsum()), np.zeros(n + 1, bool)
        self._begins[self._starts] = True

    def smoothed(self) -> Smoothed:
        found = Method.SCALED_CHAIN.tried(True, self._scaled) or self._in_logs()
        np.add(found.log_densities, math.log(self._k), out=found.log_densities)  # For the equal weights.
        require_finite(float(found.log_densities.sum()), self._rows)
        return found

    def best_path(self) -> tuple[Array, float]:
        """And the log of its joint density with the rows."""
        table, chain, labels = self._log_emissions(), self._chain(in_logs=True), self._rows.new_labels()
        scores = self._along(lambda start, stop: score_best_paths(chain, table, start, stop), _SCALED_COST)
        require_finite(score := math.fsum(scores) + len(table) * math.log(self._k), self._rows)
        self._along(
            lambda start, stop: trace_best_paths(chain, table, start, stop, labels), _SCALED_COST, True
        )
        return labels, score

    def _scaled(self) -> Smoothed | None:
        """A mixture's responsibilities under equal weights are the emissions, each row to a scale."""
        rows, chain = self._rows, self._chain(in_logs=False)
        table, (of_emissions, logs) = rows.new_table(self._k), np.empty((2, len(rows.X)))
        self._emissions._score(rows, Outputs(log_densities=of_emissions, table=table))
        table, refusals = rows.unsort(table), list[int]()

        def forward(start: int, stop: int) -> None:
            if refusals or not filter_scaled(chain, table, start, stop, logs, self._padded(2)):
                refusals.append(start)

        def backward(start: int, stop: int) -> Array:
            pairs = self._padded(self._k + 1)
            smooth_scaled(chain, table, start, stop, pairs[:-1], pairs[-1])
            return pairs[:-1]

        self._along(forward, _SCALED_COST)
        if refusals:
            return None
        steps = sum(self._along(backward, _SCALED_COST, True), self._padded(self._k)) * chain.transitions
        return Smoothed(table, logs + rows.unsort(of_emissions), steps[:, : self._k])

    def _in_logs(self) -> Smoothed:
        table, chain, logs = self._log_emissions(), self._chain(in_logs=True), np.empty(len(self._rows.X))

        def backward(start: int, stop: int) -> Array:
            smooth_in_logs(
                chain, table, start, stop, steps := self._padded(self._k), aligned_zeros((self._k, MAX_LANES))
            )
            return steps

        self._along(lambda start, stop: filter_in_logs(chain, table, start, stop, logs), _LOGS_COST)
        steps = sum(self._along(backward, _LOGS_COST, True), self._padded(self._k))
        return Smoothed(table, logs, steps[:, : self._k])

    def _log_emissions(self) -> Array:
        return self._rows.unsort(self._emissions._table(self._rows, log_joint=True))

    def _padded(self, height: int) -> Array:
        return aligned_zeros((height, round_up(self._k, MAX_LANES)))

    def _chain(self, in_logs: bool) -> Chain:
        k, cells = self._k, self._padded(2 * self._k + 1)
        cells[:, :k] = np.vstack([self._initial, self._transitions, self._transitions.T])
        if in_logs:
            with np.errstate(divide="ignore"):
                np.log(cells, out=cells)
        else:  # Products with these would be subnormal, and slow.
            cells[cells < 1e-20 * SURE] = 0
        return Chain(cells[0], cells[1 : k + 1], cells[k + 1 :], self._begins)

    def _along(self, task: Callable[[int, int], T], pair_cost: float, backwards: bool = False) -> list[T]:
        """`task` of stretches that cover the rows. Those of one sequence come in turn."""
        n, cost = len(self._rows.X), _ROW_COST + pair_cost * self._k**2
        ends = np.unique(
            self._starts[self._starts.searchsorted([0, *(part.stop for part in row_ranges(n, cost))])]
        )
        queues = [
            [
                (start + part.start, start + part.stop)
                for part in slices_of(stop - start, math.ceil(LONGEST_RANGE / cost))
            ]
            for start, stop in itertools.pairwise(ends.tolist())
        ]
        turns = itertools.zip_longest(*(reversed(queue) if backwards else queue for queue in queues))
        return [
            each for turn in turns for each in run_each(lambda ends: task(*ends), list(filter(None, turn)))
        ]
