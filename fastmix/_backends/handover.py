"""Start each kernel on Cython, and hand it over to Numba once a job has spent long enough in it.

No job then waits for Numba longer than it has already run. The clock may decide this only because both
backends give the same bits.
"""

import math
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

from .._dialect.functions import Kernel
from .._runtime.settings import current_job
from .interface import Backend

# Generous guesses, in seconds, at the wait to import Numba, and to fetch or to compile one kernel.
IMPORTING, FETCHING, COMPILING = 1.0, 0.05, 3.0
# A shorter call is mostly Python's time, which Numba would not change.
SHORTEST_COUNTED_CALL = 1e-4

# Takes a kernel, the size of its reals and whether it may be compiled. Returns its code, or None.
TakeOver = Callable[[Kernel, int, bool], Callable[..., Any] | None]


class Handover:
    """The backend that `auto` is, where Cython's vectors are the widest that the CPU has."""

    def __init__(self, first: Backend, take_over: TakeOver) -> None:
        self.name, self._first, self._take_over = first.name, first, take_over

    def describe(self) -> str:
        return self._first.describe()

    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
        return _Clocked(kernel, real_bytes, self._first.load(kernel, real_bytes), self._take_over).call


class _Clock(NamedTuple):
    """For how many `seconds` some thread of a job has been in a kernel, `until` the end of its last call."""

    seconds: float = 0.0
    until: float = -math.inf

    def with_call(self, began: float, ended: float) -> "_Clock":
        return _Clock(self.seconds + max(ended - max(began, self.until), 0.0), max(ended, self.until))


class _Clocked:
    def __init__(
        self, kernel: Kernel, real_bytes: int, code: Callable[..., Any], take_over: TakeOver
    ) -> None:
        self._kernel, self._real_bytes, self._code, self._take_over = kernel, real_bytes, code, take_over
        # What is still to be tried: the wait that it may take, and whether it is to compile.
        self._attempts = [(FETCHING, False), (COMPILING, True)]

    def call(self, *arguments: Any) -> Any:
        began = perf_counter()
        result = self._code(*arguments)
        if (ended := perf_counter()) - began > SHORTEST_COUNTED_CALL:
            self._count(began, ended)
        return result

    def _count(self, began: float, ended: float) -> None:
        if not (attempts := self._attempts) or (job := current_job()) is None:
            return
        clock = job.clocks[self] = job.clocks.get(self, _Clock()).with_call(began, ended)
        wait, may_compile = attempts[0]
        if clock.seconds < wait + (0 if "numba" in sys.modules else IMPORTING):
            return
        self._attempts = []  # Meanwhile, other threads go on with Cython.
        if code := self._take_over(self._kernel, self._real_bytes, may_compile):
            self._code = code
        else:
            self._attempts, job.clocks[self] = attempts[1:], _Clock()  # That wait has used the time up.
