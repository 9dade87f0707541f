"""Imports point down the layers, with no circle, and input is checked once."""

import ast
import graphlib
import importlib
import re
from collections import Counter
from pathlib import Path

import pytest

import fastmix as fm
from fastmix._backends.sources import kernel_files

from ..support import ROOT

pytestmark = pytest.mark.no_kernels

PACKAGE = Path(fm.__file__).parent
# From the bottom up. A package may import those in earlier entries, but not the others in its own.
LAYERS = [
    "_runtime _plans _version _build",
    "_dialect _archive",
    "_backends _storage",
    "_kernels _environment",
    "_geometry",
    "_neighbors",
    "_kmeans _hierarchy _scores",
    "_mixture _medoids _density _spectral",
    "_analysis _fitted",
    "__init__",
    "distributed estimators kernels plot",
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports_of(module):
    """Pairs of a module of the package and a name, even in functions or for type checkers alone."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = module.split(".")[: -node.level] + (node.module.split(".") if node.module else [])
            for alias in node.names:
                submodule = [*source, alias.name]
                paths = submodule, [*submodule, "__init__"], source, [*source, "__init__"]
                yield next(name for name in map(".".join, paths) if name in MODULES), alias.name


IMPORTS = {module: list(imports_of(module)) for module in MODULES}
# The package names the fronts above it for type checkers. test_types.py checks that it imports none.
IMPORTS["__init__"] = [pair for pair in IMPORTS["__init__"] if pair[1] not in LAYERS[-1].split()]


def top(module):
    return module.partition(".")[0]


def is_public(module, name):
    home = importlib.import_module(f"fastmix.{module}".removesuffix(".__init__"))
    return getattr(home, name, None) is getattr(fm, name)


def test_imports_point_down():
    upward = [
        (module, source)
        for module, imports in IMPORTS.items()
        for source, _ in imports
        if top(source) != top(module) and HEIGHTS[top(source)] >= HEIGHTS[top(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {source for source, _ in imports} for module, imports in IMPORTS.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_language_of_kernels_knows_of_backends():
    knowing = {
        module
        for module, imports in IMPORTS.items()
        if top(module) != "_backends" and any(top(source) == "_backends" for source, _ in imports)
    }
    assert knowing == {"_kernels.language", "_environment", "kernels"}


def test_drivers_call_cores_and_not_public_functions():
    functions = {name for name in fm.__all__ if name.islower()} - {"config"}
    callers = {
        (module, name)
        for module, imports in IMPORTS.items()
        if top(module) not in ("estimators", "plot") and not module.endswith("__init__")
        for source, name in imports
        if name in functions and is_public(source, name)
    }
    assert callers == {("distributed._blocks", "predict")}  # It meets its rows only on the workers.


def test_each_kernel_file_has_a_name_of_its_own():
    """Cython's functions are named after them, and share one module."""
    names = [path.stem for path in kernel_files()]
    assert len(set(names)) == len(names) > 30


def test_each_class_has_a_name_of_its_own():
    texts = (path.read_text("utf-8") for path in MODULES.values())
    names = Counter(name for text in texts for name in re.findall(r"^class (\w+)", text, re.MULTILINE))
    # The estimators' warning is a kind of the core's, and must have scikit-learn's name.
    assert [name for name, count in names.items() if count > 1] == ["ConvergenceWarning"]


def test_one_file_knows_the_private_parts_of_numba():
    private = re.compile(r"numba\.core|\.as_pointer\(|\.pointee\b")
    assert [name for name, path in MODULES.items() if private.search(path.read_text("utf-8"))] == [
        "_backends.numba.internals"
    ]


def test_no_folder_has_more_than_18_files():
    written = (
        path
        for top in ("fastmix", "tests", "bench", "docs", "examples")
        for path in (ROOT / top).rglob("*.*")
        if not {"__pycache__", "compiled", "reference"} & set(path.relative_to(ROOT).parts)
    )
    assert {
        folder for folder, count in Counter(path.parent for path in written).items() if count > 18
    } == set()


def test_the_tests_mirror_the_package():
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    folders = {path.parent.name.lstrip("_") for path in PACKAGE.glob("*/__init__.py")}
    assert tested == folders | {"storage", "hardening", "project", "bench"}
