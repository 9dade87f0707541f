"""Code outside the dialect is refused with its file and line."""

import importlib.util

import numpy as np
import pytest

from fastmix._density.kernels.grid_search import cell_keys
from fastmix._dialect.expressions import DialectError
from fastmix._dialect.kinds import Target
from fastmix._dialect.lowering import Program
from fastmix._kernels.blocks import transpose_block, transpose_tiles

pytestmark = pytest.mark.no_kernels

IMPORTS = (
    "from fastmix._kernels.language import *; from typing import NamedTuple; "
    "Pair = NamedTuple('Pair', [('values', Vector), ('scale', float)])"
)
REFUSED = {
    "y = [1, 2]": "outside the dialect",
    "y = x[0] ** 2": "Pow",
    "y = unknown": "not defined",
    "y = sum(x)": "call of sum",
    "y = 1; y = 0.5": "expected int, found float",
    "y = x[0.5]": "expected int",
    "y = x[0, 1]": "expected an array",
    "y = x[::2]": "step",
    "y = x.shape[1]": "no axis 1",
    "y = load(x, 0) + load_wide(x, 0)": "expected wide, found vec",
    "y = load(x)": "takes 2 arguments",
    "if len(x): pass": "expected bool",
    "for y in x: pass": "outside the dialect",
    "for y in enumerate(x): pass": "range, unrolled or lanes_where",
    "for t in unrolled(len(x)): pass": "must be a plain number",
    "for t in unrolled(2): break": "cannot have break",
    "for t in unrolled(2): t = 5": "assignment to `t`",
    "for x in unrolled(2): pass": "a variable of its own",
    "y = unrolled(2)": "can only drive a for loop",
    "y = [0.0 for t in range(2)]": "a list must be written",
    "y = [0.0 for t in unrolled(2)]; z = y[len(x)]": "must be a plain number",
    "y = [0.0 for t in unrolled(2)]; y[2] = 1.0": "has no item 2",
    "y = [0.0 for t in unrolled(2)]; y = [0.0 for t in unrolled(3)]": "cannot become a list",
    "y = [0.0 for t in unrolled(2)]; y = 1.0": "assignment to `y`",
    "y = 1; z = y is None": "cannot be None",
    "y = sqrt": "assignment to `y`",
    "raise ValueError": "outside the dialect",
    "y = 'text'": "outside the dialect",
    "require(len(x) > 0, 'empty')": "in a guarded kernel",
    "y = Pair(x)": "Pair takes values, scale",
    "y = Pair(x, 1.0, 2.0)": "Pair takes values, scale",
    "y = Pair(None, scale=1.0)": "expected real1, found none",
    "y = None": "assignment to `y`",
}


def lower(tmp_path, body, returns="None"):
    path = tmp_path / "trial.py"
    path.write_text(f"{IMPORTS}\n@kernel\ndef f(x: Vector) -> {returns}:\n    {body}\n")
    spec = importlib.util.spec_from_file_location("trial", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return Program(Target(4, 32, 2)).routine(module.f, module.f.kinds)


@pytest.mark.parametrize(("body", "reason"), REFUSED.items())
def test_refusals_name_the_line(tmp_path, body, reason):
    with pytest.raises(DialectError, match=rf"trial\.py:4: .*{reason}"):
        lower(tmp_path, body)


def test_a_missing_return_is_refused(tmp_path):
    with pytest.raises(DialectError, match="without returning"):
        lower(tmp_path, "if len(x) > 0: return 1", "int")


def test_recursion_is_refused(tmp_path):
    with pytest.raises(DialectError, match="recursive"):
        lower(tmp_path, "f(x)")


def test_python_cannot_call_a_helper():
    with pytest.raises(TypeError, match="only from a kernel"):
        transpose_block(np.zeros((1, 1)), np.zeros((1, 64)))


@pytest.mark.parametrize(
    "X", [np.zeros((4, 4))[:, ::2], np.zeros(4), np.zeros((4, 2), int), np.zeros((4, 2), ">f8")]
)
def test_a_kernel_refuses_arrays_that_it_would_misread(X):
    with pytest.raises(TypeError, match="contiguous 2-D float64"):
        transpose_tiles(X, np.zeros((1, 2, 64)))


def test_a_float64_kernel_refuses_float32():
    with pytest.raises(TypeError, match="contiguous 2-D float64"):
        cell_keys(np.zeros((1, 1), "f4"), np.zeros(1, "f4"), 1.0, np.ones(1, np.int64), np.zeros(1, np.int64))
