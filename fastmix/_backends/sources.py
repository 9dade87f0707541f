"""Find the kernels, and tell when compiled code no longer matches its source."""

import functools
import hashlib
import importlib
import re
from pathlib import Path

from .functions import Kernel

BACKENDS = Path(__file__).parent
KERNELS = BACKENDS.parent / "_kernels"


UNPACK_REMEDY = "install fastmix as a folder with its .py files, and not zipped or as bytecode alone"


def has_sources() -> bool:
    return (BACKENDS / "sources.py").is_file()


def kernel_files() -> dict[Path, list[Kernel]]:
    """Every file that defines kernels, with those kernels."""
    found = {}
    for path in sorted(KERNELS.glob("[a-z]*.py")):
        module = importlib.import_module(f".._kernels.{path.stem}", __package__)
        defined = [
            k for k in vars(module).values() if isinstance(k, Kernel) and k.__module__ == module.__name__
        ]
        if defined:
            found[path] = defined
    return found


@functools.cache
def fingerprint(filename: str) -> str:
    """A hash of a kernel file, the kernel files that it imports, and the compilers' own source."""
    path = Path(filename)
    text = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(_backend_hash() + text.encode())
    if path.parent != BACKENDS:
        for sibling in re.findall(r"^from \.(\w+) import", text, re.MULTILINE):
            digest.update(fingerprint(str(path.with_name(f"{sibling}.py"))).encode())
        for absolute in re.findall(r"^from \w+\._kernels\.(\w+) import", text, re.MULTILINE):
            digest.update(fingerprint(str(KERNELS / f"{absolute}.py")).encode())
    return digest.hexdigest()


@functools.cache
def _backend_hash() -> bytes:
    paths = sorted(path for path in BACKENDS.iterdir() if path.suffix in (".py", ".h"))
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode()).digest()
