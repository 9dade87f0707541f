"""Climb from the finalists of a search to just below the top, on the rows that stand in for the data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._runtime.pool import run_each
from ..._runtime.progress import Reporter
from ..family import Family, Rough, Schedule
from ..search.allowance import Allowance


class Finish(NamedTuple):
    """The starts of the exact climbs, and how far those go."""

    starts: Sequence[Any]
    schedule: Schedule


def approached(family: Family[Any], finalists: Sequence[Any], schedule: Schedule, reporter: Reporter) -> Finish:
    """The finalist that climbs highest. Each goes to the end, since one that lags on a plateau often wins.

    They stay as they are if that would not pay; or if all collapse, for which the stand-in may be to blame.
    """

    def climb(entry: tuple[Rough, Any]) -> tuple[tuple[int, float], Finish] | None:
        (rough, pass_cost, strictness), start = entry
        pace = Schedule(schedule.max_iter, schedule.tol * strictness, looks_ahead=True, momentum=True)
        climbed = rough.climb(rough.begin(start), pace, Allowance(reporter).relay(pass_cost, 1.0))
        if (verdict := rough.verdict(climbed.top)).inward or rough.emptied:
            return None
        # The trend has been judged, so the exact steps need only show that they gain no more than these did.
        confirming = schedule._replace(tol=pace.tol, looks_ahead=False) if climbed.converged else schedule
        return verdict.rank(climbed.top.objective), Finish([climbed.top.params], confirming)

    entries = [(rough, start) for start in finalists if (rough := family.rough())]
    side_by_side = bool(entries) and entries[0][0].family.climbs_in_kernel
    sound = list(filter(None, run_each(climb, entries) if side_by_side else map(climb, entries)))
    return max(sound, key=lambda each: each[0])[1] if sound else Finish(finalists, schedule)
