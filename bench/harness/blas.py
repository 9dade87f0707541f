"""See that every OpenBLAS runs the kernel that suits the CPU.

Peers bring their own copies. An old one does not know a recent CPU, and falls back to a kernel that is
several times slower.
"""

import os

from numpy._core._multiarray_umath import __cpu_features__ as CPU_FEATURES
from threadpoolctl import threadpool_info

# By the widest feature of the CPU: the kernels that use it, of which every OpenBLAS has the first.
_KERNELS = {"AVX512_SKX": ("SkylakeX", "Cooperlake", "SapphireRapids"), "AVX2": ("Haswell", "Zen")}


def _suitable_kernels():
    return next((names for feature, names in _KERNELS.items() if CPU_FEATURES.get(feature)), ())


def ask_for_best_kernel():
    """It holds for the copies that are loaded from now on, which is why peers are imported late."""
    if names := _suitable_kernels():
        os.environ["OPENBLAS_CORETYPE"] = names[0]


def weak_kernels():
    """A line for each loaded copy that runs another kernel."""
    names = _suitable_kernels()
    return [
        f"{os.path.basename(library['filepath'])} runs its {library['architecture']} kernel, not {names[0]}"
        for library in threadpool_info()
        if names and library["internal_api"] == "openblas" and library["architecture"] not in names
    ]
