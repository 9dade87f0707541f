"""Keep float32 rows in float32 for as long as its digits will do.

What float32 loses is a thin direction: one in which a component's variance is a tiny share of that in the
columns. A component's `_cancellations` tell how tiny. So a pass has three remedies, in rising order of cost:

1. A thin component sums its rows after whitening them, so that none of its directions is thin.
2. A pass that still lacks digits is refused, and made again in float64.
3. A fit that has been refused twice stays in float64, on a copy of the rows that is made once.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import TypeVar, cast

import numpy as np

from ...._plans.paths import Method
from ...._runtime.buffers import Array
from ...kernels.posteriors import Outputs
from ...model import Stats
from ...rows import Rows, outputs_of
from ..parameters import GaussianParameters
from ..stats import FLOAT32_THINNESS, GaussianStats

S = TypeVar("S", bound=Stats)
# An E-step, which gives None if the rows are float32 and have too few digits.
Attempt = Callable[[Rows, Outputs], S | None]

# A component is whitened well before its plain sums would fail, as it may grow thinner in this very pass.
_THIN = 0.25 / FLOAT32_THINNESS
# Beyond this, whitening in float32 leaves a row under four digits.
_TOO_THIN = 1e7
# As a share of its mean: the least deviation of a component of rounded rows.
_NARROWEST = 1e-5
# In deviations. A mean that is off by this lowers the mean log density by 5e-5.
_MOST_SHIFT = 0.01
_MOST_REFUSALS = 2
# In nanoseconds. In a shorter pass, float32 would save less than it costs to check its sums.
SHORTEST_FLOAT32_PASS = 2.5e5


def can_score(model: GaussianParameters, rows: Rows) -> bool:
    """Unless they are float32, and have gaps to solve for or too few digits to be whitened."""
    return rows.X.itemsize == 8 or (
        _may_whiten_in_float32(model, rows) and model._cancellations.max() * FLOAT32_THINNESS <= 1
    )


def _may_whiten_in_float32(model: GaussianParameters, rows: Rows) -> bool:
    return rows.patterns is None and model._float32_shift <= _MOST_SHIFT


def thin_ones(model: GaussianParameters, rows: Rows) -> Array | None:
    """Which components are to sum whitened rows, if any."""
    if rows.X.itemsize == 8 or model._structure.shared or not _may_whiten_in_float32(model, rows):
        return None
    can_help = _THIN < model._cancellations.max() <= _TOO_THIN
    return model._cancellations > _THIN if can_help and Method.THIN_SUMS.is_taken(True) else None


def is_blurred(stats: GaussianStats) -> bool:
    """Whether a component is so narrow in some column that rounding its rows to float32 has moved it."""
    return bool((stats._squared_deviations < stats.counts[:, None] * (_NARROWEST * stats.means) ** 2).any())


class Promotion:
    """For the passes of a fit."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._refusals = rows, 0

    def expect(self, attempt: Attempt[S], outputs: Outputs, row_cost: float) -> S:
        rows = self._rows
        is_long = len(rows.X) * row_cost > SHORTEST_FLOAT32_PASS
        may_try = rows.X.itemsize == 4 and self._refusals < _MOST_REFUSALS
        if may_try and Method.FLOAT32_PASSES.is_taken(is_long):
            if stats := attempt(rows, outputs):
                return stats
            self._refusals += 1
        is_whole = rows.X.itemsize == 8 or rows.may_be_copied
        return (attempt(rows.promoted, outputs) if is_whole else None) or in_pieces(attempt, rows, outputs)


def in_pieces(attempt: Attempt[S], rows: Rows, outputs: Outputs) -> S:
    """In float64, with no copy of all the rows."""
    return merged_pieces(attempt(piece, outputs_of(outputs, part)) for part, piece in rows.in_float64())


def merged_pieces(pieces: Iterable[S | None]) -> S:
    """None of them is missing, since float64 is never refused."""
    return cast(S, functools.reduce(operator.add, pieces))


def score_in_pieces(score: Callable[[Rows, Outputs], None], rows: Rows, outputs: Outputs) -> None:
    """Likewise. Any table is still float32."""
    for part, piece in rows.in_float64():
        own = outputs_of(outputs, part)
        if own.table is None:
            score(piece, own)
        else:
            score(piece, own._replace(table=(table := np.empty(own.table.shape))))
            own.table[:] = np.maximum(table, np.finfo(np.float32).min)
