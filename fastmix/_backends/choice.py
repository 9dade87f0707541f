"""Decide which backend runs a kernel."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

from .._dialect.functions import Kernel
from .._runtime import settings
from .._runtime.loading import LOADING
from .._runtime.progress import warn
from .handover import Handover
from .interface import Backend

if TYPE_CHECKING:
    from .cython.backend import CythonBackend
    from .numba.backend import NumbaBackend

_REMEDIES = {
    "numba": "upgrade fastmix, and install a Numba that supports this NumPy (pip install --upgrade numba)",
    "cython": "reinstall fastmix from source with a C compiler on the PATH",
}


# Why a backend that did open has since been given up.
_broken: dict[str, Exception] = {}


def current_backend() -> Backend:
    setting = settings.backend_name()
    return _for_any_job(setting) or _first_available(setting, settings.job_is_small())


def backend_for_long_jobs() -> Backend:
    return _first_available(settings.backend_name(), False)


def load(kernel: Kernel, real_bytes: int, choose: Callable[[], Backend]) -> Callable[..., Any]:
    """The kernel, compiled by the chosen backend. If that proves broken, `auto` turns to the other."""
    with LOADING:
        backend = choose()
        try:
            return backend.load(kernel, real_bytes)
        except (SyntaxError, MemoryError):  # The first is a fault in the kernel's own source.
            raise
        except Exception as error:
            if not kernel.source.__module__.startswith(__package__.rpartition(".")[0]):
                raise  # The caller's own kernel says nothing of the backend.
            _give_up(backend.name, kernel, error, choose)
            return load(kernel, real_bytes, choose)


def describe_auto() -> str:
    if isinstance(_for_any_job("auto"), Handover):
        return "Cython, and Numba for a kernel that has run for longer than it takes to load"
    return f"prefers Cython up to {settings.SMALL_JOB_VALUES:,} input values, Numba above"


def open_backend(name: str) -> Backend | Exception:
    """The backend, or why it cannot be had."""
    with LOADING:
        return _broken.get(name) or _opened(name)


@functools.cache
def _opened(name: str) -> Backend | Exception:
    try:
        if name == "numba":
            from .numba.backend import NumbaBackend, checks_bounds

            return NumbaBackend(checks_bounds())
        from .cython.backend import CythonBackend

        return CythonBackend()
    except Exception as error:  # A mismatched Numba fails in many ways besides ImportError.
        return error


@functools.cache
def _for_any_job(setting: str) -> Backend | None:
    """None if the choice goes by the size of the job, as it must where the backends give other bits."""
    if setting != "auto":
        return _first_available(setting, False)
    cython = open_backend("cython")
    if isinstance(cython, Exception) or not cast("CythonBackend", cython).is_widest:
        return None
    return Handover(cast("CythonBackend", cython), _take_over)


@functools.cache
def _first_available(setting: str, small_job: bool) -> Backend:
    automatic = ("cython", "numba") if small_job else ("numba", "cython")
    candidates = automatic if setting == "auto" else (setting,)
    for name in candidates:
        if not isinstance(backend := open_backend(name), Exception):
            return backend
    raise ImportError(" ".join(map(_why_unavailable, candidates)))


def _take_over(kernel: Kernel, real_bytes: int, may_compile: bool) -> Callable[..., Any] | None:
    """Numba's code for a kernel, if it can be had and gives the very bits that Cython's does."""
    with LOADING:
        if isinstance(opened := open_backend("numba"), Exception):
            return None
        numba, cython = cast("NumbaBackend", opened), cast("CythonBackend", _opened("cython"))
        if numba.arithmetic != cython.arithmetic:
            return None
        try:
            return numba.load(kernel, real_bytes) if may_compile else numba.fetch(kernel, real_bytes)
        except Exception as error:
            _give_up("numba", kernel, error, lambda: cython)
            return None


def _give_up(name: str, kernel: Kernel, error: Exception, choose: Callable[[], Backend]) -> None:
    cause = f"it cannot load {kernel.name}: {type(error).__name__}: {str(error).strip()[:200]}"
    _broken[name] = ImportError(cause)
    _for_any_job.cache_clear()
    _first_available.cache_clear()
    other = choose()  # Raises if there is none, or the caller asked for this one.
    warn(f"{_why_unavailable(name)} Going on with {other.describe()}.", RuntimeWarning)


def _why_unavailable(name: str) -> str:
    problem = open_backend(name)
    remedy = getattr(problem, "remedy", _REMEDIES[name])
    return f"The {name} backend is unavailable ({problem}); to get it, {remedy}."
