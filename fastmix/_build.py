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
    alias, root = f"_building_{package.replace('.', '_')}", Path(__file__).resolve().parent
    # Empty stand-ins for the packages, whose own `__init__` would import the drivers, and so NumPy.
    for marker in root.rglob("__init__.py"):
        stand_in = ModuleType(".".join([alias, *marker.parent.relative_to(root).parts]))
        stand_in.__path__ = [str(marker.parent)]
        sys.modules[stand_in.__name__] = stand_in
    arguments: dict[str, Any] = importlib.import_module(f"{alias}._backends.cython.build").setup_arguments(
        package
    )
    return arguments
