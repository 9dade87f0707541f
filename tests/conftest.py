"""Fixtures that run each test on both backends, and on both dtypes where it asks."""

import contextlib
import os

import numpy as np
import pytest

import fastmix as fm
from fastmix._backends.choice import open_backend
from fastmix._plans.paths import switched


def pytest_addoption(parser):
    parser.addoption("--backends", default="numba,cython", help="the backends to test, with commas")


def pytest_generate_tests(metafunc):
    backends = metafunc.config.getoption("backends").split(",")
    if not metafunc.definition.get_closest_marker("no_kernels"):
        metafunc.parametrize("backend", backends, indirect=True)


@pytest.fixture(autouse=True)
def backend(request):
    name = getattr(request, "param", None)
    if name and isinstance(problem := open_backend(name), Exception):
        give_up = pytest.fail if os.environ.get("FASTMIX_REQUIRE_CYTHON") == "1" else pytest.skip
        give_up(f"the {name} backend is unavailable: {problem}")
    with fm.config(backend=name):
        yield name


@pytest.fixture(params=[np.float32, np.float64], ids=["f32", "f64"])
def dtype(request):
    return request.param


@pytest.fixture
def switch():
    """`switched` until the test ends. It returns the set of the paths that are taken from then on."""
    with contextlib.ExitStack() as undo:
        yield lambda **paths: undo.enter_context(switched(**paths))


@pytest.fixture
def rng():
    return np.random.default_rng(0)
