"""Find the kernels, and tell when compiled code no longer matches its source."""

import functools
import hashlib
import importlib
import re
from pathlib import Path

from .._dialect.functions import Kernel

PACKAGE = Path(__file__).parent.parent
UNPACK_REMEDY = "install fastmix as a folder with its .py files, and not zipped or as bytecode alone"

# The dots and the path of `from ... import`. An absolute path's first name is the package's.
_IMPORT = re.compile(r"^from (?:(\.+)|\w+\.)([\w.]+) import", re.MULTILINE)
_COMPILER_FOLDERS = ("_dialect", "_backends", "_backends/numba", "_backends/cython")


def has_sources() -> bool:
    return (PACKAGE / "_backends" / "sources.py").is_file()


def kernel_files() -> dict[Path, list[Kernel]]:
    """Every file in a folder of kernels that defines some, with those kernels."""
    found = {}
    for path in sorted(filter(_is_kernel_file, PACKAGE.rglob("[a-z]*.py"))):
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        module = importlib.import_module(f"..{name}", __package__)
        kernels = (value for value in vars(module).values() if isinstance(value, Kernel))
        if defined := [kernel for kernel in kernels if kernel.__module__ == module.__name__]:
            found[path] = defined
    return found


@functools.cache
def fingerprint(filename: str) -> str:
    """A hash of a kernel file, the kernel files that it imports, and the compilers' own source."""
    path = Path(filename)
    text = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(compilers_fingerprint().encode() + text.encode())
    for dots, name in _IMPORT.findall(text):
        start = path.parents[len(dots) - 1] if dots else PACKAGE
        imported = start.joinpath(*name.split(".")).with_suffix(".py")
        is_sibling = imported.parent == path.parent
        if (is_sibling or _is_kernel_file(imported)) and imported.is_file():
            digest.update(fingerprint(str(imported)).encode())
    return digest.hexdigest()


@functools.cache
def compilers_fingerprint() -> str:
    paths = (path for folder in _COMPILER_FOLDERS for path in sorted((PACKAGE / folder).iterdir()))
    texts = (path.read_text(encoding="utf-8") for path in paths if path.suffix in (".py", ".h"))
    return hashlib.sha256("".join(texts).encode()).hexdigest()


def _is_kernel_file(path: Path) -> bool:
    return path.parent.name in ("kernels", "_kernels")
