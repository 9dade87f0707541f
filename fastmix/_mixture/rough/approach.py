"""Climb from the finalists of a search to just below the top, on the rows that stood in for the data."""

import math
from collections.abc import Sequence
from typing import Any

from ..._runtime.progress import Reporter
from ..driver import Climb
from ..family import Family, Rough, Schedule
from ..search.allowance import Allowance

# A finalist that lags climbs on while it may still gain this share of its lag, and each time halves that.
_HOPE = 1 / 256


def approached(rough: Rough, finalists: Sequence[Any], schedule: Schedule, reporter: Reporter) -> Climb | None:
    """The climb that ends highest. None if that has collapsed, since the stand-in may be to blame."""
    family, relay = rough.family, Allowance(reporter).relay(rough.pass_cost, 1.0)
    pace = Schedule(schedule.max_iter, schedule.tol * rough.strictness, looks_ahead=True, momentum=True)
    best, best_rank = None, (-math.inf, -math.inf)
    for start in finalists:
        climbed = _climb_after(family, family.begin(start), best_rank[1], pace, relay)
        verdict = family.verdict(climbed.top)
        if verdict.inward or family.emptied:
            continue
        if (rank := verdict.rank(climbed.top.objective)) > best_rank:
            best, best_rank = climbed, rank
    return best


def _climb_after(family: Family[Any], climbed: Climb, lead: float, pace: Schedule, relay: Reporter) -> Climb:
    """To the end, unless the trend of its gains shows that it will not reach the `lead`."""
    lag = math.inf
    while True:
        earlier_lag, lag = lag, (lead - climbed.top.objective) / family.source.tally.mass
        if lag > earlier_lag / 2 or relay.stopped or len(climbed.history) > pace.max_iter:
            return climbed
        tol = max(pace.tol, _HOPE * lag)
        climbed = family.climb(climbed._replace(converged=False), pace._replace(tol=tol), relay)
        if tol == pace.tol:
            return climbed
