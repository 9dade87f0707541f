"""Make many refits in batches, each with a seed of its own, so that no result depends on the threads."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._runtime.meter import advance, metering, unwatched
from .._runtime.options import Random
from .._runtime.pool import run_each, slices_of
from .._runtime.progress import Progress
from .._runtime.settings import thread_count

T = TypeVar("T")

# In seconds. A longer task has threads of its own, and on a worker would hold up Ctrl-C.
_LONGEST_SHARED = 0.2


def repeated(
    task: Callable[[slice, Random], T],
    count: int,
    size: int,
    rng: Random,
    progress: Progress,
    name: str,
    may_share: bool = True,
) -> list[T]:
    """`task` of each batch of this `size`, among `count` refits.

    Tasks that are mostly Python only wait for each other on several threads. So one runs alone and a few run
    side by side, and the rest go whichever way was quicker.
    """
    batches = slices_of(count, size)
    seeds, results = rng.integers(2**63, size=len(batches)).tolist(), list[T]()

    def run(place: int) -> T:
        with unwatched():
            result = task(batch := batches[place], np.random.default_rng(seeds[place]))
        advance((batch.stop - batch.start) / count)
        return result

    def seconds_each(most: int, is_shared: bool) -> float:
        places, began = range(len(results), min(len(results) + most, len(batches))), time.perf_counter()
        results.extend(run_each(run, places) if is_shared else map(run, places))
        return (time.perf_counter() - began) / max(len(places), 1)

    with metering(progress, name, count, "refits"):
        alone = seconds_each(1, False)
        is_shared = may_share and alone < _LONGEST_SHARED and seconds_each(2 * thread_count(), True) < alone
        seconds_each(len(batches), is_shared)
    return results
