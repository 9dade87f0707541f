"""Each primitive against NumPy, under Numba and for every instruction set that Cython builds."""

import functools
import math
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastmix as fm
from fastmix._backends.choice import open_backend
from fastmix._backends.cython.backend import entry_name, import_compiled, module_name
from fastmix._backends.cython.instruction_sets import INSTRUCTION_SETS
from fastmix._dialect.functions import Kernel

from ..support import ROOT, needs_compiler, run_python, runnable_instruction_sets
from . import probes

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]


@pytest.fixture(scope="module", params=["numba", *INSTRUCTION_SETS])
def load(request, tmp_path_factory):
    """A function from a probe and the size of a real to compiled code."""
    if request.param == "numba":
        return open_backend("numba").load
    needs_compiler()
    if request.param not in runnable_instruction_sets():
        pytest.skip(f"this CPU cannot run {request.param}")
    from setuptools import Distribution

    from fastmix._backends.cython.build import BuildKernels, extensions

    folder = tmp_path_factory.mktemp(request.param)
    files = {Path(probes.__file__): [k for k in vars(probes).values() if isinstance(k, Kernel)]}
    command = BuildKernels(Distribution({"ext_modules": list(extensions("built", files, [request.param]))}))
    command.build_lib = command.build_temp = str(folder)
    command.ensure_finalized()
    command.run()
    return lambda kernel, size: getattr(
        import_compiled(folder / "built", module_name(size, request.param)), entry_name(kernel)
    )


@pytest.fixture
def run(load, dtype):
    def call(kernel, *arguments):
        return load(kernel, np.dtype(dtype).itemsize if 4 in kernel.real_sizes else 8)(*arguments)

    return call


def test_constants(run, dtype):
    lanes, wide, single, epsilon, tiny = run(probes.widths, np.zeros(1, dtype))
    assert 16 % lanes == 0 and 64 % wide == 0 and wide // lanes in (2, 4)
    assert (single, epsilon, tiny) == (dtype == np.float32, np.finfo(dtype).eps, np.finfo(dtype).tiny)


def test_lanewise_arithmetic(run, dtype, rng):
    a, b = rng.normal(size=(2, 256)).astype(dtype)
    a[:6], b[:6] = [1, np.nan, 2, np.inf, 0.5, 3], [5, 1, np.nan, 1, 0.5, -np.inf]
    narrow, wide = np.zeros((2, 12, 256), dtype)
    run(probes.lanewise, a, b, narrow, wide)
    exact = [a + b, a - 2, 3 * a * b, -a / b, np.sqrt(abs(a)), np.where(a < b, a, b), np.where(a > b, a, b)]
    exact += [np.where((a < b) & (a >= 0), a, 7), np.where((a > b) | (a == 1), 1, b), np.where(a < b, a, b)]
    np.testing.assert_array_equal(narrow[:10], exact)
    np.testing.assert_allclose(narrow[10:], [a * b + 1, b - 2 * a], atol=8 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(wide, narrow)


def test_exp_and_log_are_within_two_ulp(run, dtype, rng):
    limit = -math.log(np.finfo(dtype).tiny) - 2
    exponents = np.concatenate([rng.uniform(-limit, limit, 32768), rng.normal(size=32767), [0]]).astype(dtype)
    positives, out = np.exp(exponents), np.zeros((2, len(exponents)), dtype)
    run(probes.exp_and_log, exponents, positives, out)
    expected = np.array([np.exp(exponents.astype(np.longdouble)), np.log(positives.astype(np.longdouble))])
    assert (abs(out - expected) / np.spacing(abs(expected).astype(dtype))).max() <= 2
    assert out[:, -1].tolist() == [1, 0]


def test_the_quick_exponential_errs_no_more_than_its_argument(run, dtype, rng):
    lowest = math.log(np.finfo(dtype).tiny) + 8
    exponents = np.concatenate([rng.uniform(lowest, 0, 32768), -rng.exponential(size=32767), [0]]).astype(
        dtype
    )
    out, expected = np.zeros_like(exponents), np.exp(exponents.astype(np.longdouble))
    run(probes.quick_exponentials, exponents, out)
    assert (abs(out - expected) / np.spacing(expected.astype(dtype)) <= 4 - 2 * exponents).all()
    assert out[-1] == 1


def test_even_and_odd_lanes(run, dtype, rng):
    values, out = rng.normal(size=64).astype(dtype), np.zeros((2, 32), dtype)
    run(probes.part_lanes, values, out)
    np.testing.assert_array_equal(out, [values[::2], values[1::2]])


def test_reductions_and_masks(run, dtype, rng):
    values, out = rng.integers(-50, 50, 64).astype(dtype), np.zeros((2, 6))
    values[-1] = 9  # The last lane of the widest mask is the sign bit.
    run(probes.summarize, values, out)
    for width, found in zip(run(probes.widths, values)[:2], out, strict=True):
        v = values[:width]
        assert found.tolist() == [
            v.sum(),
            v.min(),
            v.max(),
            v[-1],
            (v > 0).sum(),
            np.flatnonzero(v > 0).sum(),
        ]


def test_conversions_and_gather(run, dtype, rng):
    values, labels = (100 * rng.normal(size=128)).astype(dtype), rng.integers(128, size=128, dtype=np.int32)
    doubles, out, rounded = rng.normal(size=(3, 128)), np.zeros((2, 128), dtype), np.zeros(128, np.int32)
    before = doubles.copy()
    run(probes.convert, values, labels, doubles, out, rounded)
    np.testing.assert_array_equal(out, [labels.astype(dtype) + before[0].astype(dtype), values[labels]])
    np.testing.assert_array_equal(doubles[1:], [values, before[2] + values + values])
    np.testing.assert_array_equal(rounded, np.trunc(values))


@pytest.mark.parametrize("count", [-3, 0, 1, 3, 16, 2**40])
def test_partial_loads_and_stores(run, dtype, count):
    values, out = np.arange(1, 17, dtype=dtype), np.full((2, 16), -1, dtype)
    run(probes.partial, values, count, out)
    inside = np.arange(16) < run(probes.widths, values)[0]
    wanted = inside & (np.arange(16) < count)
    np.testing.assert_array_equal(out, [np.where(inside, values * wanted, -1), np.where(wanted, 5, -1)])


def test_a_narrow_transpose_writes_only_its_own_rows(run, dtype, rng):
    for d in range(1, run(probes.widths, np.zeros(16, dtype))[0] + 1):
        source, target = rng.normal(size=(32, d)).astype(dtype), np.ones((17, 32), dtype)
        run(probes.transpose_few, source, target)
        np.testing.assert_array_equal(target, np.r_[source.T, np.ones((17 - d, 32))])


def test_transpose(run, dtype, rng):
    source, target = rng.normal(size=(32, 48)).astype(dtype), np.zeros((48, 32), dtype)
    run(probes.transpose, source, target)
    np.testing.assert_array_equal(target, source.T)


@pytest.mark.parametrize(("a", "b"), [(7, 2), (-7, 2), (7, -2), (-8, -2), (2**35, 3), (2, 3)])
def test_integers_behave_as_in_python(run, a, b):
    out = np.zeros(12, np.int64)
    assert run(probes.integers, a, b, out) == a / b
    bits = [(1 << 40) + (a >> 1), (a & b) ^ (a | 5), (a & -a).bit_length() - 1]
    assert out.tolist() == [
        *divmod(a, b),
        min(a, b, 3),
        max(a, b),
        abs(a),
        *bits,
        int(a / b) + (a < b <= 3),
        1,
        a,
        0,
    ]


def test_scalar_functions(run, dtype):
    expected = sum(f(0.3) for f in (math.exp, math.log, math.log1p, math.sin, math.cos, math.asin, math.sqrt))
    assert run(probes.libm, 0.3, np.zeros(1, dtype)) == (
        pytest.approx(expected + 0.3**1.5, 1e-14),
        float(dtype(0.3)),
        math.inf,
    )


@pytest.mark.parametrize("shift", [-1, 1])
def test_statements_mean_what_they_do_in_python(run, dtype, shift):
    values, stack = np.arange(8, dtype=dtype), np.arange(24, dtype=dtype).reshape(2, 3, 4)
    flags, expected_flags = np.arange(8) > 1, np.arange(8) > 1
    expected = probes.control_flow.source(
        probes.Nested(probes.Scaled(values, 0.5), shift), stack, expected_flags
    )
    assert run(probes.control_flow, values, 0.5, shift, stack, flags) == expected
    np.testing.assert_array_equal(flags, expected_flags)


@pytest.mark.parametrize(
    ("kind", "inside", "outside"),
    [(0, 63, 64), (0, 0, -1), (1, 48, 63), (2, 0, 63), (3, 3, 4), (4, 64, 65), (5, 63, 64), (6, 63, 64)],
)
def test_bounds_checks_catch_every_kind_of_access(dtype, kind, inside, outside):
    from fastmix._backends.numba.backend import NumbaBackend

    stray = NumbaBackend(checked=True).load(probes.stray, np.dtype(dtype).itemsize)
    access = functools.partial(
        stray, np.zeros(64, dtype), np.zeros((2, 4), dtype), np.zeros(16, np.int32), kind
    )
    assert access(inside) in (0, 64)
    with pytest.raises(IndexError, match="_read_vector" if kind == 1 else "stray"):
        access(outside)


@pytest.mark.parametrize(("cpu", "needs", "bits"), [("haswell", "avx2", 256), ("generic", "baseline", 128)])
def test_numba_can_be_held_to_other_widths(cpu, needs, bits):
    """`make test-primitives` runs this file in that way."""
    if needs not in runnable_instruction_sets():
        pytest.skip(f"this CPU cannot run {needs}")
    env = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    shown = subprocess.check_output(
        [sys.executable, "-c", "import fastmix; fastmix.show_config()"], env=env, cwd=ROOT, text=True
    )
    assert f"{bits}-bit vectors" in shown


def test_bytes_are_stored_with_their_signs(run, dtype):
    values, words = np.arange(-128, 128).astype(dtype), np.zeros(66, np.int32)
    run(probes.narrowed, values, words)
    np.testing.assert_array_equal(words.view(np.int8), np.r_[0, values, [0] * 7])


def at_the_limits(count, n_words, rng):
    """Codes (row, word, byte). Each half of a run is as long as it may be, in loud or even cells."""
    codes = rng.normal(size=(count, -(-n_words // 16), 16, 2, 2)) ** rng.choice([1, 5], (count, 1, 1, 1, 1))
    codes[0], codes[1] = 1, -1
    codes[2, :, 0] = 1e9
    codes *= 181 / np.sqrt((codes**2).sum(axis=(2, 4), keepdims=True))
    return np.clip(codes, -90, 90).astype(np.int64).reshape(count, -1, 4)[:, :n_words]


@pytest.mark.parametrize("n_words", [1, 15, 16, 17, 50, 5000])
@pytest.mark.parametrize("picks", [[0, 1, 2, 63, 9, 9], [5, 2]])
def test_products_of_bytes_are_exact(n_words, picks, run, dtype, rng):
    codes, wide = at_the_limits(64, n_words, rng), run(probes.widths, np.zeros(1, dtype))[1]
    of_halves = np.add.reduceat(codes.reshape(64, -1, 2, 2).sum(axis=3), range(0, n_words, 16), axis=1)
    trailer = (
        (-90 * codes.sum(axis=(1, 2))).astype(np.int32),
        (-90 * of_halves).astype(np.int16).view(np.int32),
    )
    rows = np.column_stack([codes.astype(np.int8).view(np.int32)[..., 0], trailer[0], trailer[1][..., 0]])
    block = np.ascontiguousarray((codes + 90).astype(np.uint8).view(np.int32)[..., 0].T)
    out = np.empty((64 // wide, 6 * wide), np.int32)
    run(probes.byte_products, np.zeros(1, dtype), block, rows, np.array(picks, np.int32), out)
    expected = np.einsum("twb,iwb->ti", codes[(picks + picks[-1:] * 6)[:6]], codes)
    np.testing.assert_array_equal(out.reshape(-1, 6, wide).swapaxes(0, 1).reshape(6, 64), expected)


@pytest.mark.parametrize(
    ("triple", "cpu", "features", "instruction"),
    [
        ("x86_64", "cascadelake", "+avx512bw,+avx512vnni", "vpdpbusd.*zmm"),
        ("x86_64", "skylake-avx512", "+avx512bw", "vpmaddubsw.*zmm"),
        ("x86_64", "alderlake", "+avxvnni", "vpdpbusd.*ymm"),
        ("x86_64", "haswell", "", "vpmaddubsw.*ymm"),
    ],
)
def test_numba_writes_each_cpus_own_instruction(triple, cpu, features, instruction):
    """The code is only read, so this machine need not be able to run it."""
    if platform.machine() != triple:
        pytest.skip(f"this LLVM may not write code for {triple}")
    code = """
        from fastmix._backends.choice import open_backend
        from tests.backends import probes
        print(open_backend("numba").compile(probes.byte_products, 4).library.get_asm_str())
    """
    assert re.search(instruction, run_python(code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features))


def test_unrolled_loops_and_lists(run, dtype):
    row, out = np.arange(1, 17, dtype=dtype), np.zeros((3, 16), dtype)
    lanes = run(probes.widths, row)[0]
    run(probes.lists, row, out)
    np.testing.assert_array_equal(out[:, :lanes], np.array([row**3 + 2, row**2 + 1, row])[:, :lanes])


def test_a_function_as_an_argument(run, dtype):
    assert run(probes.folds, np.array([2, 3, 4], dtype)) == (9, 24)


def test_arrays_and_records_that_may_be_none(dtype):
    row = np.array([3], dtype)
    with fm.config(backend="numba"):
        assert probes.optionals(row, None, None) == (-1, -2)
        assert probes.optionals(row, np.array([5.0]), probes.Nested(probes.Scaled(row, 2.0), 0)) == (5, 6)
        with pytest.raises(TypeError, match="weights of optionals must be a contiguous 1-D float64"):
            probes.optionals(row, np.array([5]), None)
