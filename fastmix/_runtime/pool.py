"""Run work over row ranges on several threads, with a result that does not depend on how many."""

import contextlib
import contextvars
import functools
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from .settings import config, thread_count

Item = TypeVar("Item")
T = TypeVar("T")

# In nanoseconds. Less work than the first is not worth waking a thread for; a kernel call that
# lasts much longer than the second would hold up Ctrl-C.
SHORTEST_RANGE = 250e3
LONGEST_RANGE = 40e6
# What `run_adaptively` aims for.
_ADAPTIVE_RANGE = 2e6


def row_ranges(n: int, row_cost: float, multiple: int = 64, setup_cost: float = 0.0) -> list[slice]:
    """Cut n rows into ranges, given roughly the nanoseconds that one row takes on one core.

    The count grows as the root of the work, which balances the fixed cost of a range against idle
    threads at the end. Ranges start at multiples of `multiple`. `setup_cost` is what the caller adds to
    that fixed cost, such as by clearing and merging large sums.
    """
    work, shortest = n * row_cost, max(SHORTEST_RANGE, 8 * setup_cost)
    if work < 2 * SHORTEST_RANGE:
        return [slice(0, n)]
    count = 2 * math.ceil(max(math.sqrt(work / shortest), work / LONGEST_RANGE) / 2)
    size = multiple * math.ceil(n / count / multiple)
    return slices_of(n, size)


def slices_of(n: int, size: int) -> list[slice]:
    """Cut n items into runs of `size`, of which the last may be shorter."""
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def run_each(task: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """`task` of every item, in the items' order."""
    if len(items) == 1:
        return [task(items[0])]
    results: list[T] = []
    collect_each(task, items, results.append)
    return results


def run_adaptively(task: Callable[[slice], None], n: int, worst_row_cost: float) -> None:
    """Run `task` over ranges sized by the clock, for rows whose cost cannot be foreseen.

    The ranges differ from run to run, so no result may depend on them.
    """
    if n * worst_row_cost < 4 * SHORTEST_RANGE:
        return task(slice(0, n))
    lock, start, size = threading.Lock(), 0, math.ceil(4 * SHORTEST_RANGE / worst_row_cost)
    threads = thread_count()

    def run_next(_: object) -> None:
        nonlocal start, size
        with lock:
            rows = slice(start, min(start + size, n))
            start = rows.stop
        if count := rows.stop - rows.start:
            began = time.perf_counter_ns()
            task(rows)
            growth = min(8, _ADAPTIVE_RANGE / (time.perf_counter_ns() - began + 1))
            size = math.ceil(count * growth)

    while start < n:
        run_each(run_next, range(16 * threads))


def sum_each(task: Callable[[Item], T], items: Sequence[Item]) -> T:
    """The sum of `task` over one or more items, added in their order and so with the same bits.

    Tuples are added field by field. Few partial results are alive at a time.
    """
    if len(items) == 1:
        return task(items[0])
    total: list[T] = []

    def merge(part: T) -> None:
        total[:] = [_add(total[0], part) if total else part]

    collect_each(task, items, merge)
    return total[0]


def _add(a: Any, b: Any) -> Any:
    if not isinstance(a, tuple):
        a += b
        return a
    fields = map(_add, a, b)
    return type(a)(*fields) if hasattr(a, "_fields") else tuple(fields)


def collect_each(task: Callable[[Item], T], items: Sequence[Item], collect: Callable[[T], None]) -> None:
    """Pass `task` of every item to `collect`, one at a time and in the items' order."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        for item in items:
            collect(task(item))
        return
    batch = _Batch(task, items, collect)
    with config(threads=1):  # A task that uses the pool again stays on its own thread.
        try:
            _workers().lend(batch, threads - 1)
            batch.drain()
            batch.finish()
        finally:
            batch.finish()  # Again, in case Ctrl-C cut the wait short.
    if batch.errors:
        raise batch.errors[0]


class _Batch(Generic[Item, T]):
    """Hands items to whichever thread is free, and passes their results on in order."""

    def __init__(
        self, task: Callable[[Item], T], items: Sequence[Item], collect: Callable[[T], None]
    ) -> None:
        self._task, self._collect = task, collect
        self._waiting = enumerate(items)
        self._finished: dict[int, T] = {}
        self._collected = 0
        self._taking, self._collecting = threading.Lock(), threading.Lock()
        self._helpers: list[threading.Lock] = []
        self.errors: list[BaseException] = []

    def drain(self) -> None:
        while entry := self._take():
            position, item = entry
            self._finished[position] = self._task(item)
            with self._collecting:
                while self._collected in self._finished:
                    self._collect(self._finished.pop(self._collected))
                    self._collected += 1

    def help(self) -> None:
        """`drain`, on a worker."""
        with (busy := threading.Lock()):
            self._helpers.append(busy)
            try:
                self.drain()
            except BaseException as error:
                self.errors.append(error)
                self._waiting = enumerate(())

    def finish(self) -> None:
        """Hand out no more, and wait for the workers that have begun."""
        self._waiting = enumerate(())
        for busy in self._helpers:
            with busy:
                pass

    def _take(self) -> tuple[int, Item] | None:
        with self._taking:
            return next(self._waiting, None)


class _Workers:
    """Bare threads on a queue. Futures would double the fixed cost of a pass."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._count = 0

    def lend(self, batch: _Batch[Any, Any], count: int) -> None:
        with contextlib.suppress(RuntimeError):  # If no more threads can start, do with fewer.
            while self._count < count:
                threading.Thread(target=self._serve, name="fastmix", daemon=True).start()
                self._count += 1
        for _ in range(min(count, self._count)):
            self._calls.put(functools.partial(contextvars.copy_context().run, batch.help))

    def _serve(self) -> None:
        while True:
            self._calls.get()()


_workers = functools.cache(_Workers)

if hasattr(os, "register_at_fork"):  # A child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_workers.cache_clear)
