"""Fresh processes in which something is wrong with a backend, or several things happen at once."""

import compileall
import os
import shutil

import pytest

from fastmix._backends.choice import open_backend

from ..support import CYTHON_IS_NARROW, EVERY_JOB_IS_LONG, copy_package, run_python

pytestmark = [
    pytest.mark.slow,
    pytest.mark.no_kernels,
    pytest.mark.skipif(isinstance(open_backend("cython"), Exception), reason="needs the Cython build"),
]

LARGE_FIT = """
import warnings
import numpy as np
import fastmix as fm
try:
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            print(sorted(fm.kmeans(np.arange(300_000) % 2 * 8.0, 2, rng=0).centers.ravel().tolist()))
    print(*(warning.message for warning in caught), sep="\\n")
except ImportError as error:
    print(error)
"""
FITTED = ["[0.0, 8.0]"] * 2
NUMBA_CANNOT_COMPILE = """
import numba
def refuse(*_, **__):
    raise KeyError("Unrecognized options: {'_nrt'}")
numba.njit = refuse
"""


@pytest.mark.parametrize("way_to_numba", [EVERY_JOB_IS_LONG, CYTHON_IS_NARROW], ids=["handover", "size"])
def test_auto_warns_once_and_goes_on_if_numba_cannot_compile(tmp_path, way_to_numba):
    settings = {"FASTMIX_CACHE_DIR": tmp_path, "FASTMIX_BACKEND": "auto"}
    *results, warning = run_python(NUMBA_CANNOT_COMPILE + way_to_numba + LARGE_FIT, **settings).splitlines()
    assert results == FITTED and "KeyError" in warning and "Going on with Cython" in warning
    for changed in ({"FASTMIX_BACKEND": "numba"}, {"FASTMIX_CYTHON_DIR": tmp_path}):
        error = run_python(NUMBA_CANNOT_COMPILE + LARGE_FIT, **settings | changed)
        assert error.startswith("The numba backend is unavailable (it cannot load") and "_nrt" in error


def test_with_the_jit_off_and_no_build_the_true_remedy_is_named(tmp_path):
    settings = {"NUMBA_DISABLE_JIT": 1, "FASTMIX_BACKEND": "auto"}
    assert run_python(LARGE_FIT, **settings).splitlines() == FITTED
    error = run_python(LARGE_FIT, FASTMIX_CYTHON_DIR=tmp_path, **settings)
    assert "unset NUMBA_DISABLE_JIT" in error and "upgrade" not in error


def test_installs_without_source_files(tmp_path):
    package = copy_package(tmp_path / "plain" / "fastmix")
    for cache in list(package.rglob("__pycache__")):
        shutil.rmtree(cache)
    archive = shutil.make_archive(tmp_path / "zipped", "zip", package.parent)
    error = run_python(
        LARGE_FIT, cwd=tmp_path, PYTHONPATH=archive, FASTMIX_BACKEND="auto", FASTMIX_CYTHON_DIR=""
    )
    assert "cannot be loaded from an archive" in error and "not zipped" in error
    compileall.compile_dir(package, quiet=1, legacy=True)
    for source in list(package.rglob("*.py")):
        source.unlink()
    assert run_python(LARGE_FIT, cwd=package.parent, FASTMIX_BACKEND="auto").splitlines() == FITTED
    assert "bytecode alone" in run_python(LARGE_FIT, cwd=package.parent, FASTMIX_BACKEND="numba")


@pytest.mark.parametrize(("backend_name", "processes"), [("cython", 25), ("numba", 2)])
def test_first_calls_from_several_threads(backend_name, processes):
    code = """
        import sys, threading
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np
        import fastmix as fm

        sys.setswitchinterval(1e-6)
        X, together = np.arange(200.0) % 2 * 9 + np.arange(200) / 999, threading.Barrier(4)

        def fit(_):
            together.wait()
            return [np.bincount(call().labels).tolist() for call in (
                lambda: fm.kmeans(X, 2), lambda: fm.dbscan(X, 1), lambda: fm.pam(X, 2)
            )]

        print(set(map(str, ThreadPoolExecutor(4).map(fit, range(4)))))
    """
    for _ in range(processes):
        assert run_python(code, FASTMIX_BACKEND=backend_name) == str({str([[100, 100]] * 3)})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forks_while_another_thread_compiles(tmp_path):
    code = """
        import os, signal, threading, time
        import fastmix as fm

        def work():
            model = fm.GaussianModel([1], [[0, 0]], [[[2, 1], [1, 2]]])
            labels = fm.cut_tree([[0, 1, 1, 2], [2, 3, 2, 3]], 2)
            return labels.tolist() == [0, 0, 1] and model.n_features == 2

        thread, children = threading.Thread(target=work), []
        thread.start()
        while thread.is_alive() and len(children) < 8:
            time.sleep(0.01)
            if (child := os.fork()) == 0:
                signal.alarm(120)
                os._exit(0 if work() else 1)
            children.append(child)
        print(len(children) > 1, {os.waitpid(child, 0)[1] for child in children})
    """
    assert run_python(code, FASTMIX_BACKEND="numba", FASTMIX_CACHE_DIR=tmp_path) == "True {0}"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_does_not_wait_for_a_compiler_that_waits_to_log():
    code = """
        import os, signal, threading, time
        from fastmix._runtime.loading import LOADING
        import logging

        def compile_and_log():
            with LOADING:
                begun.set()
                time.sleep(0.3)
                logging.getLogger("a compiler")

        begun = threading.Event()
        threading.Thread(target=compile_and_log).start()
        begun.wait()
        signal.alarm(30)
        if (child := os.fork()) == 0:
            os._exit(0)
        print(os.waitpid(child, 0)[1])
    """
    assert run_python(code) == "0"
