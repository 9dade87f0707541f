"""Progress of a job that has a known amount of work, and no iterations or objective.

The job divides itself into parts, and the loops inside each say what share of it they have done. So a
search need not know which job it serves, or how much of that job it is.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from .pool import run_each
from .progress import Progress, Step, as_listener

T = TypeVar("T")


class Cancelled(RuntimeError):
    """Raised when a `progress` callable stops a job that has no partial answer to give.

    An iterative fit such as `kmeans` returns its result so far when the callable returns True. `dbscan`,
    `knn`, `kmeans_each` and other jobs that do not report iterations have none, so they raise this.

    Examples
    --------
    >>> import fastmix as fm
    >>> try:
    ...     fm.linkage([[0], [1], [5]], progress=lambda step: True)
    ... except fm.Cancelled as error:
    ...     print(error)
    linkage was stopped by its progress callable
    """


class _Meter:
    """Any thread may add to it, but only the caller's own tells the listener."""

    def __init__(self, algorithm: str, total: int, listener: Callable[[Step], object]) -> None:
        self._algorithm, self._total, self._listener = algorithm, total, listener
        self._caller, self._adding = threading.get_ident(), threading.Lock()
        self.done, self._told = 0.0, 0

    def add(self, share: float, most: float) -> None:
        with self._adding:
            self.done = max(self.done, min(self.done + share, most))
        count = round(self.done * self._total)
        if threading.get_ident() != self._caller or count <= self._told:
            return
        self._told = count
        with _within(None):  # The listener may call fastmix itself.
            stops = self._listener(Step(self._algorithm, 0, count, count / self._total))
        if stops:
            raise Cancelled(f"{self._algorithm} was stopped by its progress callable")


class _Part(NamedTuple):
    """In shares of the whole job."""

    meter: _Meter
    size: float
    end: float


_part: ContextVar[_Part | None] = ContextVar("part", default=None)
_UNWATCHED = contextlib.nullcontext()


def metering(
    progress: Progress, algorithm: str, total: int, unit: str
) -> contextlib.AbstractContextManager[None]:
    """Report the job that runs inside, as `total` units of work."""
    return _UNWATCHED if progress is None or progress is False else _watched(progress, algorithm, total, unit)


def part(share: float) -> contextlib.AbstractContextManager[None]:
    """Count the work inside as this share of the enclosing part, or as the rest of that if it is less."""
    if (outer := _part.get()) is None:
        return _UNWATCHED
    end = min(outer.meter.done + share * outer.size, outer.end)
    return _finishing(_Part(outer.meter, end - outer.meter.done, end))


def unwatched() -> contextlib.AbstractContextManager[None]:
    """Keep a job within a job from counting as progress of the outer one."""
    return _UNWATCHED if _part.get() is None else _within(None)


def advance(share: float) -> None:
    """Say that this much more of the innermost part is done."""
    if current := _part.get():
        current.meter.add(share * current.size, current.end)


def run_metered(task: Callable[[slice], T], ranges: Sequence[slice], share: float = 1.0) -> list[T]:
    """`run_each` over ranges that begin at 0, and together are this share of the innermost part."""

    def run(rows: slice) -> T:
        result = task(rows)
        advance(share * (rows.stop - rows.start) / max(ranges[-1].stop, 1))
        return result

    return run_each(run if _part.get() else task, ranges)


@contextlib.contextmanager
def _watched(progress: Progress, algorithm: str, total: int, unit: str) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if (listener := as_listener(progress)) is None:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(desc=algorithm, total=total, unit=f" {unit}"))

            def listener(step: Step) -> None:
                bar.update(step.iteration - bar.n)

        with _finishing(_Part(_Meter(algorithm, total, listener), 1.0, 1.0)):
            yield


@contextlib.contextmanager
def _finishing(current: _Part) -> Iterator[None]:
    with _within(current):
        yield
    current.meter.add(current.size, current.end)


@contextlib.contextmanager
def _within(current: _Part | None) -> Iterator[None]:
    token = _part.set(current)
    try:
        yield
    finally:
        _part.reset(token)
