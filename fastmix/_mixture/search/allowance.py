"""Bound the work of a search, and tell the caller that it is under way.

Work is counted in estimated nanoseconds, and never read from a clock, so that a seed decides the result.
"""

import math

from ..._runtime.progress import Reporter

# A search may cost this many passes over all the rows, which is about what a fit takes.
_PASSES = 25
# But it is never held to less than this, 0.4 seconds. Among few columns it pays many times over.
_LEAST_WORK = 4e8
# The work between reports. A search that is over sooner says nothing.
_QUIET_WORK = 3e7
# A step of k-means, for each cell and cluster.
KMEANS_STEP_COST = 0.03


class Allowance:
    """For a search among rows that take `pass_cost` to read. It may take `times` the usual work."""

    def __init__(self, reporter: Reporter, pass_cost: float = math.inf, times: float = 1.0) -> None:
        self._reporter, self._limit = reporter, times * max(_LEAST_WORK, _PASSES * pass_cost)
        self._spent, self._reported = 0.0, 0.0

    @property
    def is_stopped(self) -> bool:
        return self._reporter.stopped

    @property
    def is_spent(self) -> bool:
        return self._spent >= self._limit or self.is_stopped

    @property
    def share_spent(self) -> float:
        return 1.0 if self.is_stopped else self._spent / self._limit

    def spend(self, work: float, objective: float = math.nan) -> None:
        self._spent += work
        if self._spent >= self._reported + _QUIET_WORK and not self.is_stopped:
            self._reported = self._spent
            self._report(objective)

    def relay(self, step_cost: float, scale: float = math.nan) -> Reporter:
        """For a loop within the search, which is heard only if its steps are long.

        `scale` turns its objective into a log-likelihood of all the rows.
        """
        is_heard = self._reporter.listening and step_cost > _QUIET_WORK / 20
        relay = Reporter("search", (lambda step: self._report(scale * step.objective)) if is_heard else None)
        relay.stopped = self.is_stopped
        return relay

    def _report(self, objective: float) -> bool:
        return self._reporter.step(0, objective, f"{self._reporter.algorithm} search")
