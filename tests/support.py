"""Data and helpers that tests share."""

import dataclasses
import os
import platform
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

import fastmix as fm
from fastmix._backends.cython.instruction_sets import INSTRUCTION_SETS

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("FASTMIX_TEST_DATA") or ROOT.parent / "shared" / "data")

PMED = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 25, 30, 38, 40]
# Each set's clusters, and the least squared error known for it.
SIPU = [
    ("s1.csv", 15, 8.917616e12),
    ("s2.csv", 15, 1.327919e13),
    ("s3.csv", 15, 1.688960e13),
    ("s4.csv", 15, 1.570527e13),
    ("a1.csv", 20, 1.214626e10),
    ("a2.csv", 35, 2.028674e10),
    ("a3.csv", 50, 2.893742e10),
    ("unbalance.csv", 8, 2.144921e11),
    ("birch1.csv.gz", 100, 9.277286e13),
]
# Code for a new interpreter, which opens one of the two ways by which `auto` comes to Numba.
EVERY_JOB_IS_LONG = """
from fastmix._backends import handover
handover.IMPORTING = handover.FETCHING = handover.COMPILING = handover.SHORTEST_COUNTED_CALL = 0
"""
CYTHON_IS_NARROW = """
from fastmix._backends.choice import open_backend
open_backend("cython").is_widest = False
"""


def data_path(name):
    """The path of a public data set. They keep their own licences, so none is in the project."""
    if not (DATA / name).exists():
        pytest.skip(f"the public data set {name} is absent; point FASTMIX_TEST_DATA at its folder")
    return DATA / name


def read_data(name, **options):
    return np.loadtxt(data_path(name), delimiter=",", skiprows=1, **options)


def nba(*columns):
    """The players of 2013 who have all these figures."""
    import pandas as pd

    return pd.read_csv(data_path("nba_2013.csv"))[list(columns)].dropna().to_numpy(float)


def pmed(number):
    """The distances, p and optimum of an OR-Library instance."""
    _, n, p, _, optimum = next(
        row for row in read_data("pmed/pmedopt.csv", dtype=str) if row[0] == f"pmed{number}"
    )
    u, v, cost = read_data(f"pmed/pmed{number}.csv", dtype=np.int32).T
    return (
        shortest_path(coo_array((cost, (u - 1, v - 1)), shape=(int(n),) * 2), directed=False),
        int(p),
        float(optimum),
    )


def blobs(n, d, k, dtype=np.float64, seed=0, spread=6.0):
    """Unit-variance clusters whose centres have a norm of about `spread`, and their labels."""
    rng = np.random.default_rng(seed)
    centers = rng.normal(scale=spread / np.sqrt(d), size=(k, d))
    labels = rng.integers(k, size=n)
    return (centers[labels] + rng.normal(size=(n, d))).astype(dtype), labels


def same_partition(a, b):
    pairs = set(zip(np.asarray(a).tolist(), np.asarray(b).tolist(), strict=True))
    return len(pairs) == len(np.unique(a)) == len(np.unique(b))


def run_python(code, cwd=ROOT, python=sys.executable, **environment):
    """Run code in a new interpreter and return what it printed."""
    command = [python, "-c", textwrap.dedent(code)]
    env = os.environ | {name: str(value) for name, value in environment.items()}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def needs_compiler():
    pytest.importorskip("Cython")
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")


def runnable_instruction_sets():
    cpuinfo = Path("/proc/cpuinfo")
    is_x86 = cpuinfo.exists() and platform.machine() == "x86_64"  # An emulator shows its host's file.
    flags = set(cpuinfo.read_text().replace("bmi1", "bmi").split()) if is_x86 else set()
    return [name for name, chosen in INSTRUCTION_SETS.items() if flags.issuperset(chosen.features)]


def copy_package(destination, with_caches=True):
    left_out = None if with_caches else shutil.ignore_patterns("__pycache__", "*.so")
    return Path(shutil.copytree(Path(fm.__file__).parent, destination, ignore=left_out))


def assert_same(a, b, rtol=0):
    """Compare results field by field."""
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name), rtol)
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()), rtol)
    elif isinstance(a, tuple | list):
        for pair in zip(a, b, strict=True):
            assert_same(*pair, rtol)
    elif isinstance(a, np.ndarray) and a.dtype.names:
        assert_same(*({name: table[name] for name in table.dtype.names} for table in (a, b)), rtol)
    elif rtol and np.asarray(a).dtype.kind == "f":
        np.testing.assert_allclose(
            a, b, rtol=rtol, atol=rtol * np.abs(b).max(initial=0, where=np.isfinite(b))
        )
    else:
        np.testing.assert_array_equal(a, b, strict=True)


def turned(path, is_on):
    """The keywords by which `switched` forces or forbids a path."""
    return {"force" if is_on else "forbid": [path]}


def flat_rows(n, d, dtype, rng):
    """Wide rows that lie near a few directions, as pictures do."""
    return (rng.normal(size=(n, 9)) @ rng.normal(size=(9, d)) + rng.normal(size=(n, d)) / 4 + 30).astype(
        dtype
    )
