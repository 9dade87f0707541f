"""Run many refits, each with a seed of its own, so that neither order nor threads change a result."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._runtime.meter import advance, metering, unwatched
from .._runtime.options import Random
from .._runtime.pool import run_each
from .._runtime.progress import Progress

T = TypeVar("T")

# In seconds. A longer task has threads of its own, and on a worker would hold up Ctrl-C.
_LONGEST_SHARED = 0.2
# A shorter one is mostly Python, in which threads would only wait for each other.
_SHORTEST_SHARED = 0.0


def repeated(
    task: Callable[[int, Random], T],
    count: int,
    rng: Random,
    progress: Progress,
    name: str,
    may_share: bool = True,
) -> list[T]:
    """`task` of each number below `count`. The first runs alone, and shows how long they take."""
    seeds = rng.integers(2**63, size=count).tolist()

    def run(place: int) -> T:
        with unwatched():
            result = task(place, np.random.default_rng(seeds[place]))
        advance(1 / count)
        return result

    with metering(progress, name, count, "refits"):
        began, first = time.perf_counter(), run(0)
        is_shared = may_share and _SHORTEST_SHARED < time.perf_counter() - began < _LONGEST_SHARED
        return [first, *(run_each(run, range(1, count)) if is_shared else map(run, range(1, count)))]
