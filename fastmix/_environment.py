"""Show and prepare what will run."""

import sys
from typing import Any

import numpy as np

from ._backends.choice import backend_for_long_jobs, describe_auto, load, open_backend
from ._runtime import settings
from ._version import __version__


def show_config() -> None:
    """Print the versions, the backends that can run, and the settings in force."""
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
    """Compile every kernel for `dtypes` now, and cache it on disk, so that no later call waits."""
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
