"""Decide which backend runs a kernel."""

import functools
import os
from collections.abc import Callable
from typing import Any

from .._dialect.functions import Kernel
from .._runtime import settings
from .._runtime.loading import LOADING
from .._runtime.progress import warn
from .interface import Backend

_REMEDIES = {
    "numba": "upgrade fastmix, and install a Numba that supports this NumPy (pip install --upgrade numba)",
    "cython": "reinstall fastmix from source with a C compiler on the PATH",
}


# Why a backend that did open has since been given up.
_broken: dict[str, Exception] = {}


def current_backend() -> Backend:
    return _choose(settings.backend_name(), settings.job_is_small())


def load(kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
    """The kernel, compiled by the backend in force. If that proves broken, `auto` turns to the other."""
    with LOADING:
        backend = current_backend()
        try:
            return backend.load(kernel, real_bytes)
        except (SyntaxError, MemoryError):  # The first is a fault in the kernel's own source.
            raise
        except Exception as error:
            if not kernel.source.__module__.startswith(__package__.rpartition(".")[0]):
                raise  # The caller's own kernel says nothing of the backend.
            cause = f"it cannot load {kernel.name}: {type(error).__name__}: {str(error).strip()[:200]}"
            _broken[backend.name] = ImportError(cause)
            _choose.cache_clear()
            other = current_backend()  # Raises if there is none, or the caller asked for this one.
            warn(f"{_why_unavailable(backend.name)} Going on with {other.describe()}.", RuntimeWarning)
            return load(kernel, real_bytes)


def open_backend(name: str) -> Backend | Exception:
    """The backend, or why it cannot be had."""
    with LOADING:
        return _broken.get(name) or _opened(name)


@functools.cache
def _opened(name: str) -> Backend | Exception:
    try:
        if name == "numba":
            from .numba.backend import NumbaBackend

            return NumbaBackend(checked=os.environ.get("FASTMIX_BOUNDS_CHECK") == "1")
        from .cython.backend import CythonBackend

        return CythonBackend()
    except Exception as error:  # A mismatched Numba fails in many ways besides ImportError.
        return error


@functools.cache
def _choose(setting: str, small_job: bool) -> Backend:
    automatic = ("cython", "numba") if small_job else ("numba", "cython")
    candidates = automatic if setting == "auto" else (setting,)
    for name in candidates:
        if not isinstance(backend := open_backend(name), Exception):
            return backend
    raise ImportError(" ".join(map(_why_unavailable, candidates)))


def _why_unavailable(name: str) -> str:
    problem = open_backend(name)
    remedy = getattr(problem, "remedy", _REMEDIES[name])
    return f"The {name} backend is unavailable ({problem}); to get it, {remedy}."
