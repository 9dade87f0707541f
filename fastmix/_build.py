"""The hook for a `setup.py`: fastmix's own, or that of a package that vendors it.

Run this file by path, since importing the package would need NumPy at build time:

    build = runpy.run_path("host/_vendor/fastmix/_build.py")
    setup(**build["cython_fallback"]("host._vendor.fastmix"))
"""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any


def cython_fallback(package: str) -> dict[str, Any]:
    """Arguments for `setuptools.setup` that build the Cython backend of the copy named `package`."""
    alias = ModuleType(f"_building_{package.replace('.', '_')}")
    alias.__path__ = [str(Path(__file__).resolve().parent)]
    sys.modules[alias.__name__] = alias
    arguments: dict[str, Any] = importlib.import_module(
        f"{alias.__name__}._backends.cython.build"
    ).setup_arguments(package)
    return arguments
