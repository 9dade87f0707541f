"""Load kernels that Cython compiled ahead of time."""

import functools
import importlib.machinery
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ..._dialect.functions import Kernel
from ..interface import Unavailable
from ..sources import PACKAGE, UNPACK_REMEDY, fingerprint, has_sources
from .instruction_sets import INSTRUCTION_SETS


def module_name(real_bytes: int, instruction_set: str) -> str:
    return f"{instruction_set}_f{8 * real_bytes}"


def entry_name(kernel: Kernel) -> str:
    """The kernels of all files share a module."""
    return f"{kernel.source.__module__.rpartition('.')[2]}__{kernel.name}"


class CythonBackend:
    """The build for the fastest instruction set that this CPU runs."""

    name = "cython"

    def __init__(self) -> None:
        self.folder = Path(os.environ.get("FASTMIX_CYTHON_DIR") or PACKAGE / "_backends" / "compiled")
        if not self.folder.is_dir() and not PACKAGE.is_dir():
            raise Unavailable("compiled modules cannot be loaded from an archive", UNPACK_REMEDY)
        # This module is built last and for any CPU, so it vouches for the others.
        manifest = import_compiled(self.folder, "manifest")
        # Where there are no sources, none can have been edited since the build.
        if has_sources() and not _is_current(manifest.FINGERPRINTS):
            raise ImportError("its build is older than the kernel sources")
        wanted = os.environ.get("FASTMIX_INSTRUCTION_SET")
        runnable = [name for name in INSTRUCTION_SETS if manifest.RUNNABLE[name]]
        usable = [name for name in runnable if name in manifest.BUILT and wanted in (None, name)]
        if not usable:
            raise ImportError(f"it was built for {', '.join(manifest.BUILT)}, not for {wanted or 'this CPU'}")
        self.instruction_set, self.is_widest = usable[0], usable[0] == runnable[0]
        self.arithmetic = INSTRUCTION_SETS[self.instruction_set].arithmetic

    def describe(self) -> str:
        return f"Cython, {self.instruction_set} instructions"

    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
        module = import_compiled(self.folder, module_name(real_bytes, self.instruction_set))
        if not hasattr(module, entry_name(kernel)):
            raise ImportError(f"the Cython build has no kernel {kernel.name}")
        compiled: Callable[..., Any] = getattr(module, entry_name(kernel))
        return compiled


@functools.cache
def import_compiled(folder: Path, name: str) -> ModuleType:
    backends = __package__.rpartition(".")[0]
    spec = importlib.machinery.PathFinder.find_spec(f"{backends}.compiled.{name}", [str(folder)])
    if spec is None or spec.loader is None:
        raise ImportError(f"it was not built: {folder} has no module {name}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _is_current(fingerprints: dict[str, str]) -> bool:
    """Given that of each kernel file at the build, by its path in the package."""
    paths = {PACKAGE / name: built for name, built in fingerprints.items()}
    return all(path.is_file() and fingerprint(str(path)) == built for path, built in paths.items())
