"""Data and helpers that tests share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("FASTMIX_TEST_DATA") or ROOT.parent / "shared" / "data")


def data_path(name):
    """The path of a public data set. They keep their own licences, so none is in the project."""
    if not (DATA / name).exists():
        pytest.skip(f"the public data set {name} is absent; point FASTMIX_TEST_DATA at its folder")
    return DATA / name


def read_data(name, **options):
    return np.loadtxt(data_path(name), delimiter=",", skiprows=1, **options)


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
