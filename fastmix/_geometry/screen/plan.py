"""Choose the codes for a search. Each path is a shortcut, and they combine.

    wide rows near a few directions    sketches         a few columns in place of all
    enough columns                     byte-codes       a byte a column, if the CPU is quick at those
    float64 rows                       float32-codes
    otherwise                                           the rows' own dtype

Coarser codes are quicker to multiply, but let more pairs survive. A trial on a sample tells how many, and the
codes with the least cost in all are taken.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._plans.paths import Shortcut
from ..._runtime.buffers import Array
from ..._runtime.compact import DenseRows
from ..distances import Computed
from ..kernels.formulas import ROOT, SQUARES, Formula
from ..layout import rough_center, scattered_rows
from .coder import Coder
from .kernels.encoding import has_quick_bytes
from .shift import Shift, shift_for
from .sifting import bounds_between, rechecking_cost
from .sketch import directions_in, directions_to_try, seems_flat

_FLOAT32 = np.dtype(np.float32)
_ROUNDINGS = Shortcut.BYTE_CODES, Shortcut.FLOAT32_CODES
# In products of one column: less work than these would not repay a trial, and finding a basis.
_LEAST_TRIED_WORK, LEAST_SKETCHED_WORK = 5e7, 1.6e10
_FEWEST_BYTE_COLUMNS = 24
# A sketch is repaid by meeting so many other rows.
_FEWEST_SKETCHED_MEETINGS = 200
_TRIAL_QUERIES, _TRIAL_POINTS = 32, 384
# Codes are sharp enough if rechecks add less than this share to their cost.
_SLIGHT_SHARE = 0.3


class Demand(NamedTuple):
    """A search is to meet so many `pairs`, and will encode so many `rows`.

    Each query wants the points within `reach`, or if there is none, this `share` of the nearest.
    """

    pairs: float
    rows: float
    reach: float | None = None
    share: float = 0.0
    may_sketch: bool = True


def coder_for(queries: Array, points: Array, demand: Demand) -> Coder:
    """For rows like these."""
    # A shift keeps its promise about the reach only for the points that it was made for.
    many = queries if demand.reach is None and len(queries) > len(points) else points
    plain = Coder(Shift(rough_center(many)), points.dtype)
    is_forced = any(path.is_forced for path in (Shortcut.SKETCHES, *_ROUNDINGS))
    if not len(queries) or not (demand.pairs * points.shape[1] >= _LEAST_TRIED_WORK or is_forced):
        return plain
    trial = _Trial(queries, points, demand)
    best = trial.best_of(plain)
    if trial.cost_of(best) > (1 + _SLIGHT_SHARE) * next(_roundings(plain)).pair_cost:
        shift = shift_for(many, demand.reach or 0.0)
        if shift.gulfs:
            best = min(best, trial.best_of(plain._replace(shift=shift)), key=trial.cost_of)
    if demand.may_sketch:
        best = _sketched_if_better(best, queries, points, trial)
    Shortcut.BYTE_CODES.note(best.in_bytes)
    Shortcut.FLOAT32_CODES.note(best.dtype != points.dtype and not best.in_bytes)
    return best


def byte_coder_for(X: DenseRows) -> Coder | None:
    """With no trial, for an array in float32. It is for the caller to see whether they rule enough out."""
    is_sound = isinstance(X, np.ndarray) and X.dtype == _FLOAT32
    if is_sound and Shortcut.BYTE_CODES.is_allowed(_bytes_pay(X.shape[1])):
        return Coder(Shift(rough_center(X)), _FLOAT32, in_bytes=True)
    return None


def _bytes_pay(width: int) -> bool:
    return width >= _FEWEST_BYTE_COLUMNS and has_quick_bytes(np.empty(0, _FLOAT32))


def _roundings(coder: Coder) -> Iterator[Coder]:
    """From the coarsest to the finest, or up to one that is forced."""
    if Shortcut.BYTE_CODES.is_allowed(_bytes_pay(coder.width)):
        yield _in_float32(coder)._replace(in_bytes=True)
        if Shortcut.BYTE_CODES.is_forced:
            return
    if coder.dtype != _FLOAT32 and Shortcut.FLOAT32_CODES.is_allowed(True):
        yield _in_float32(coder)
        if Shortcut.FLOAT32_CODES.is_forced:
            return
    yield coder


def _in_float32(coder: Coder) -> Coder:
    directions = coder.directions and directions_in(coder.directions, _FLOAT32)
    return coder._replace(dtype=_FLOAT32, directions=directions)


def _sketched_if_better(best: Coder, queries: Array, points: Array, trial: "_Trial") -> Coder:
    demand, is_forced = trial.demand, Shortcut.SKETCHES.is_forced

    def by_trial() -> Coder | None:
        origin = best.shift.origin
        if not (is_forced or seems_flat(queries, origin)):
            return None
        finest = (
            Coder(best.shift, points.dtype, False, each)
            for each in directions_to_try(points, queries, origin)
        )
        if (sketched := min(map(trial.best_of, finest), key=trial.whole_cost_of, default=None)) is None:
            return None
        return sketched if is_forced or trial.whole_cost_of(sketched) < trial.whole_cost_of(best) else None

    is_large = demand.pairs * points.shape[1] >= LEAST_SKETCHED_WORK
    pays = is_large and demand.pairs >= _FEWEST_SKETCHED_MEETINGS * demand.rows
    return Shortcut.SKETCHES.tried(pays, by_trial) or best


class _Trial:
    """A few queries and points, with their true distances."""

    def __init__(self, queries: Array, points: Array, demand: Demand) -> None:
        self.demand = demand
        self._queries = scattered_rows(queries, _TRIAL_QUERIES)
        self._points, self._rechecking = scattered_rows(points, _TRIAL_POINTS), rechecking_cost(points)
        self._distances = Computed(Formula(SQUARES, ROOT), self._points).to(self._queries)
        others = self._distances.copy()  # A query may be one of the points.
        others[np.arange(len(others)), others.argmin(axis=1)] += np.where(others.min(axis=1) == 0, np.inf, 0)
        rank = min(int(demand.share * len(self._points)), len(self._points) - 1)
        nearest = np.partition(others, rank, axis=1)[:, rank, None]
        self._reach = nearest if demand.reach is None else np.float64(demand.reach)
        # A query wants a smaller share of all the points than of these few, and so fewer are nearly as
        # near. The power that takes the one share to the other is applied to the survivors' share too.
        self._wanted, self._power = 0.0, 1.0
        if demand.reach is None:
            self._wanted = (rank + 1) / len(self._points)
            wanted_of_all = min(max(demand.share, 1 / len(points)), self._wanted)
            self._power = math.log(wanted_of_all / 2) / math.log(self._wanted / 2)
        self._costs: list[tuple[Coder, float]] = []

    def best_of(self, finest: Coder) -> Coder:
        """Of the ways to round its codes."""
        coders = list(_roundings(finest))
        if any(path.is_forced for path in _ROUNDINGS):
            return coders[-1]
        best = coders[0]
        for coder in coders[1:]:
            if self.cost_of(best) > coder.pair_cost and self.cost_of(coder) < self.cost_of(best):
                best = coder
        return best

    def cost_of(self, coder: Coder) -> float:
        """For each pair, with the rechecks that perfect codes would not need."""
        for known, cost in self._costs:
            if known is coder:
                return cost
        lower, upper = bounds_between(coder, self._queries, self._points)
        is_settled = (self._distances if self.demand.reach is None else upper) <= self._reach
        share = float(((lower <= self._reach) & ~is_settled).mean())
        share = (self._wanted + share) ** self._power - self._wanted**self._power
        self._costs.append((coder, coder.pair_cost + share * self._rechecking))
        return self._costs[-1][1]

    def whole_cost_of(self, coder: Coder) -> float:
        return self.demand.pairs * self.cost_of(coder) + self.demand.rows * coder.row_cost
