"""Decide which backend runs a kernel."""

import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from .._runtime import settings

if TYPE_CHECKING:
    from .functions import Kernel


class Backend(Protocol):
    def describe(self) -> str: ...
    def load(self, kernel: "Kernel", real_bytes: int) -> Callable[..., Any]: ...


_REMEDIES = {
    "numba": "install a Numba that supports this NumPy (pip install --upgrade numba)",
    "cython": "reinstall fastmix from source with a C compiler on the PATH",
}


def current_backend() -> Backend:
    return _choose(settings.backend_name(), settings.job_is_small())


@functools.cache
def open_backend(name: str) -> Backend | Exception:
    """The backend, or why it cannot be had."""
    try:
        if name == "numba":
            from .numba_backend import NumbaBackend

            return NumbaBackend(checked=os.environ.get("FASTMIX_BOUNDS_CHECK") == "1")
        from .cython_backend import CythonBackend

        return CythonBackend()
    except Exception as error:  # A mismatched Numba fails in many ways besides ImportError.
        return error


@functools.cache
def _choose(setting: str, small_job: bool) -> Backend:
    automatic = ("cython", "numba") if small_job else ("numba", "cython")
    reasons = []
    for name in automatic if setting == "auto" else (setting,):
        backend = open_backend(name)
        if not isinstance(backend, Exception):
            return backend
        reasons.append(f"The {name} backend is unavailable ({backend}); to get it, {_REMEDIES[name]}.")
    raise ImportError(" ".join(reasons))
