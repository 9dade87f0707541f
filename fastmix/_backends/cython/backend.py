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


def module_name(stem: str, real_bytes: int, instruction_set: str) -> str:
    return f"{stem}_f{8 * real_bytes}_{instruction_set}"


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
        runnable = [
            name for name in INSTRUCTION_SETS if manifest.RUNNABLE.get(name) and wanted in (None, name)
        ]
        if not runnable:
            raise ImportError(
                f"it was built for {', '.join(manifest.RUNNABLE)}, not for {wanted or 'this CPU'}"
            )
        self.instruction_set = runnable[0]

    def describe(self) -> str:
        return f"Cython, {self.instruction_set} instructions"

    def load(self, kernel: Kernel, real_bytes: int) -> Callable[..., Any]:
        stem = kernel.source.__module__.rpartition(".")[2]
        compiled: Callable[..., Any] = getattr(
            import_compiled(self.folder, module_name(stem, real_bytes, self.instruction_set)), kernel.name
        )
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
