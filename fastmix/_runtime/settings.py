"""The backend and thread count in force, local to the calling thread or task."""

import contextlib
import functools
import math
import operator
import os
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from .machine import usable_cores

P = ParamSpec("P")
T = TypeVar("T")

BACKENDS = ("auto", "numba", "cython")
# Up to this many input values, loading Numba would take longer than its wider vectors could save.
SMALL_JOB_VALUES = 200_000


class Job:
    """One call of a public function. `clocks` is where `auto` notes how long each kernel has run in it."""

    __slots__ = ("arguments", "backend", "clocks", "name", "values")

    def __init__(self, name: str | None, arguments: Iterable[Any], values: int | None = None) -> None:
        self.name, self.arguments, self.values = name, arguments, values
        self.backend = _default_backend()  # The environment is slow to read for each kernel.
        self.clocks: dict[object, Any] = {}


_backend: ContextVar[str | None] = ContextVar("backend", default=None)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_job: ContextVar[Job | None] = ContextVar("job", default=None)
current_job = _job.get


@contextlib.contextmanager
def config(*, backend: str | None = None, threads: int | None = None) -> Iterator[None]:
    """Set the backend and the number of threads for the calls inside a ``with`` block.

    The settings hold only in the calling thread or asyncio task, and are undone when the block ends. Blocks
    may be nested. To set them for a whole process, use the environment variables named below.

    Parameters
    ----------
    backend : {"auto", "numba", "cython"}, optional
        Which compiled form of the kernels runs. Numba compiles them at first use, for this CPU. Cython's
        were compiled at install, so there is no wait, and at the same vector width they are about as quick.
        "auto" uses Cython unless a job is long beside the wait. The default is the enclosing block's, or else
        FASTMIX_BACKEND, or else "auto".
    threads : int, optional
        The most threads that a call may use. Results do not depend on it. The default is the enclosing
        block's, or else FASTMIX_NUM_THREADS, or else the least of the usable cores, OMP_NUM_THREADS and
        NUMBA_NUM_THREADS.

    Returns
    -------
    context manager
        It does nothing until a ``with`` statement enters it.

    Examples
    --------
    >>> import fastmix as fm
    >>> with fm.config(threads=1):
    ...     fit = fm.kmeans([0, 2, 10, 12], 2, rng=0)
    >>> fit.inertia
    4.0
    """
    with contextlib.ExitStack() as undo:
        if backend is not None:
            undo.callback(_backend.reset, _backend.set(_checked_backend(backend, "backend")))
        if threads is not None:
            undo.callback(_threads.reset, _threads.set(_checked_threads(threads, "threads")))
        yield


def backend_name() -> str:
    return _backend.get() or (running.backend if (running := _job.get()) else _default_backend())


def _default_backend() -> str:
    named = _backend.get() or os.environ.get("FASTMIX_BACKEND")
    return _checked_backend(named, "FASTMIX_BACKEND") if named else "auto"


def thread_count() -> int:
    if chosen := _threads.get():
        return chosen
    if text := os.environ.get("FASTMIX_NUM_THREADS", "").strip():
        if not text.isdecimal():
            raise ValueError(f"FASTMIX_NUM_THREADS must be a whole number, not {text!r}")
        return _checked_threads(int(text), "FASTMIX_NUM_THREADS")
    return min([usable_cores(), *_limits_set_by_others()])


def _limits_set_by_others() -> Iterator[int]:
    """joblib and Dask set these in their workers. OpenMP's may list a count for each level of nesting."""
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        outermost = os.environ.get(variable, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            yield int(outermost)


def job_is_small() -> bool:
    if (running := _job.get()) is None:
        return False
    if running.values is None:
        running.values = sum(map(_value_count, running.arguments))
    return running.values <= SMALL_JOB_VALUES


def job_name() -> str:
    """The public function that the caller called."""
    return getattr(_job.get(), "name", None) or "this function"


def job(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a public function, whose size and running time then guide the choice of backend."""
    name = None if function.__name__.startswith("_") else function.__name__

    @functools.wraps(function)
    def as_job(*args: P.args, **kwargs: P.kwargs) -> T:
        if _job.get() is not None:
            return function(*args, **kwargs)
        token = _job.set(Job(name, (*args, *kwargs.values()) if kwargs else args))
        try:
            return function(*args, **kwargs)
        finally:
            _job.reset(token)

    return as_job


@contextlib.contextmanager
def job_of_size(values: int) -> Iterator[None]:
    """Let a part of a job, such as the work on a sample, have the backend that suits its own size."""
    token = _job.set(Job(job_name(), (), values))
    try:
        yield
    finally:
        _job.reset(token)


def _value_count(argument: Any) -> int:
    if isinstance(argument, list | tuple):
        return len(argument) * max(1, _value_count(argument[0])) if argument else 0
    shape = getattr(argument, "shape", None)
    return math.prod(shape) if isinstance(shape, tuple) and all(type(n) is int for n in shape) else 0


def _checked_backend(backend: str, name: str) -> str:
    if backend not in BACKENDS:
        raise ValueError(f"{name} must be one of {BACKENDS}, not {backend!r}")
    return backend


def _checked_threads(threads: int, name: str) -> int:
    if isinstance(threads, bool) or not hasattr(threads, "__index__"):
        raise TypeError(f"{name} must be an integer, not {threads!r}")
    if threads < 1:
        raise ValueError(f"{name} must be at least 1, not {threads}")
    return operator.index(threads)
