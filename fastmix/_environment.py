"""Show and prepare what will run."""

import sys
from typing import Any

import numpy as np

from ._backends.choice import backend_for_long_jobs, describe_auto, load, open_backend
from ._runtime import settings
from ._version import __version__


def show_config() -> None:
    """Print the versions, the backends that can run, and the settings in force.

    Use it to see why a backend is unavailable, which one calls will use, on how many threads, and where
    Numba's compiled kernels are kept. Include its output in a bug report.

    Examples
    --------
    >>> import fastmix as fm
    >>> with fm.config(threads=1):
    ...     fm.show_config()  # doctest: +ELLIPSIS
    fastmix  ... on Python ..., NumPy ...
    numba    ...
    cython   ...
    backend  ...
    threads  1
    cache    ...
    """
    from ._backends.numba.disk_cache import folders

    lines = {"fastmix": f"{__version__} on Python {sys.version.split()[0]}, NumPy {np.__version__}"}
    for name in ("numba", "cython"):
        backend = open_backend(name)
        lines[name] = f"unavailable: {backend}" if isinstance(backend, Exception) else backend.describe()
    lines["backend"] = settings.backend_name()
    if lines["backend"] == "auto":
        lines["backend"] += f" ({describe_auto()})"
    lines["threads"] = str(settings.thread_count())
    lines["cache"] = str(next(folders(), "none usable, so each process compiles again"))
    for label, text in lines.items():
        print(f"{label:8} {text}")


def warmup(dtypes: Any = (np.float32, np.float64)) -> None:
    """Compile every kernel now, so that no later call waits for the compiler.

    Numba otherwise compiles each kernel when it is first needed, which takes up to a few seconds. The
    compiled kernels are cached on disk, so later processes gain too. That suits the build of a container.
    With an empty cache it can take minutes. The Cython backend is compiled at install, and needs no warming
    up.

    Parameters
    ----------
    dtypes : dtype, or a list or tuple of them
        The types of data to compile for: float32, float64, or by default both.

    Examples
    --------
    >>> import fastmix as fm
    >>> fm.warmup("float64")  # doctest: +SKIP
    """
    from ._backends.sources import kernel_files

    wanted = [np.dtype(dtype) for dtype in (dtypes if isinstance(dtypes, list | tuple) else [dtypes])]
    if any(dtype not in (np.float32, np.float64) for dtype in wanted):
        raise ValueError(f"dtypes may be float32 and float64, not {dtypes!r}")
    for kernels in kernel_files().values():
        for kernel in kernels:
            for dtype in wanted:
                load(
                    kernel,
                    dtype.itemsize if dtype.itemsize in kernel.real_sizes else 8,
                    backend_for_long_jobs,
                )
