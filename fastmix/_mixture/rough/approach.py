"""Climb from the finalists of a search to just below the top, on the rows that stand in for the data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.pool import run_each
from ..._runtime.progress import Reporter
from ..driver import Climb, Point
from ..family import Family, Rough, Schedule
from ..repairs import Verdict
from ..search.allowance import Allowance
from ..source import Tally

# A pass over cells costs so little that they can climb to this share of the tolerance, and spare the exact
# climb its slow end.
_STRICTNESS_ON_CELLS = 0.1
# A component that rests on fewer points than this could gain by fitting the points themselves.
_FEWEST_POINTS = 40


class Finish(NamedTuple):
    """The start of an exact climb, and how far that goes."""

    start: Any
    schedule: Schedule


class _Arrival(NamedTuple):
    rank: tuple[int, float]
    finish: Finish


def approached(
    family: Family[Any], finalists: Sequence[Any], schedule: Schedule, reporter: Reporter
) -> list[Finish]:
    """The finalist that climbs highest, and as they were, any that the stand-in cannot judge.

    Each climbs to the end, since one that lags on a plateau often wins.
    """
    roughs = [family.rough() for _ in finalists]

    def climb(place: int) -> _Arrival | None:
        rough = roughs[place]
        return rough and _arrival(rough, family.has_cells, finalists[place], schedule, reporter)

    places, side_by_side = range(len(finalists)), roughs[0] and roughs[0].family.climbs_in_kernel
    arrivals = run_each(climb, places) if side_by_side else list(map(climb, places))
    best = sorted(filter(None, arrivals), key=lambda arrival: arrival.rank)[-1:]
    unjudged = [start for start, arrival in zip(finalists, arrivals, strict=True) if not arrival]
    return [arrival.finish for arrival in best] + [Finish(start, schedule) for start in unjudged]


def _arrival(
    rough: Rough, on_cells: bool, start: Any, schedule: Schedule, reporter: Reporter
) -> _Arrival | None:
    family, tol = rough.family, schedule.tol * (_STRICTNESS_ON_CELLS if on_cells else 1)
    if _verdict_on(begun := family.begin(start), family, on_cells) is None:
        return None
    pace = Schedule(schedule.max_iter, tol, looks_ahead=True, momentum=True, is_rough=True)
    climbed = family.climb(begun, pace, Allowance(reporter).relay(rough.pass_cost, 1.0))
    if (verdict := _verdict_on(climbed, family, on_cells)) is None:
        return None
    # The trend has been judged, so the exact steps need only show that they gain no more than these did.
    confirming = schedule._replace(tol=tol, looks_ahead=False) if climbed.converged else schedule
    return _Arrival(verdict.rank(climbed.top.objective), Finish(climbed.top.params, confirming))


def _verdict_on(climbed: Climb, family: Family[Any], on_cells: bool) -> Verdict | None:
    """None if a component is too small for the cells, or has failed, as momentum may have made it."""
    if family.emptied or (on_cells and not _is_resolved(climbed.top, family.source.tally)):
        return None
    verdict = family.verdict(climbed.top)
    return None if verdict.inward else verdict


def _is_resolved(point: Point, tally: Tally) -> bool:
    """Whether each component rests on many points, unless it has been switched off."""
    stats, labels = point.expectations
    # Points are light where rows are sparse, so a component there has more than its weight would say.
    points = np.maximum(
        stats.counts * (tally.n_rows / tally.mass), np.bincount(labels, minlength=len(stats.counts)) / 2
    )
    return bool(((points >= _FEWEST_POINTS) | (stats.counts * tally.rows_per_weight < 0.5)).all())
