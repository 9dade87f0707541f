"""Choosing a backend, and the disk cache, each in new interpreters."""

import importlib
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastmix as fm
from fastmix._backends.choice import open_backend
from fastmix._backends.cython.instruction_sets import IS_X86
from fastmix._backends.numba import disk_cache
from fastmix._backends.sources import kernel_files

from ..support import CYTHON_IS_NARROW, EVERY_JOB_IS_LONG, copy_package, run_python

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]

CUT = "print(fm.cut_tree([[0, 1, 1, 2], [2, 3, 2, 3]], 2))"
# Fails if anything has to be compiled.
CACHED_ONLY = "import fastmix._backends.numba.backend as b; b.NumbaBackend.compile = None"
BREAK_NUMBA = """
import sys
class Broken:
    def find_spec(self, name, *_):
        if name == "numba":
            raise SystemError("Numba needs an older NumPy")
sys.meta_path.insert(0, Broken())
"""


def cut_with_numba(*before, **options):
    return run_python("\n".join(["import fastmix as fm", *before, CUT]), FASTMIX_BACKEND="numba", **options)


@pytest.fixture
def cython():
    if isinstance(problem := open_backend("cython"), Exception):
        pytest.skip(f"the cython backend is unavailable: {problem}")


def test_import_loads_nothing_optional():
    heavy = "numba llvmlite tqdm scipy sklearn dask matplotlib pandas Cython"
    assert (
        run_python(
            f"import sys; from fastmix import *; print([m for m in {heavy.split()} if m in sys.modules])"
        )
        == "[]"
    )


def test_the_build_finds_every_kernel_file_without_numpy():
    pytest.importorskip("Cython")
    code = """
        import runpy, sys
        sys.modules["numpy"] = None
        modules = runpy.run_path("fastmix/_build.py")["cython_fallback"]("fastmix")["ext_modules"]
        print(*(module.name.rpartition(".")[2] for module in modules), modules[0].code.count("\\ndef "))
    """
    count = sum(map(len, kernel_files().values()))
    assert run_python(code, FASTMIX_BUILD_FOR="baseline") == f"baseline_f64 baseline_f32 manifest {count}"


def test_the_lazy_table_exports_what_each_family_does():
    for module, names in fm._EXPORTS.items():
        home = importlib.import_module(f"fastmix.{module}")
        assert sorted(getattr(home, "__all__", names.split())) == sorted(names.split())
    assert not hasattr(fm, "absent") and "gmm" in dir(fm)


@pytest.mark.parametrize(("setup", "environment"), [(BREAK_NUMBA, {}), ("", {"NUMBA_DISABLE_JIT": 1})])
@pytest.mark.parametrize("way_to_numba", [EVERY_JOB_IS_LONG, CYTHON_IS_NARROW], ids=["handover", "size"])
def test_auto_falls_back_when_numba_cannot_run(cython, setup, environment, way_to_numba):
    code = (
        setup
        + way_to_numba
        + "import numpy as np, fastmix as fm; print(fm.kmeans(np.arange(300_000), 1).centers[0, 0])"
    )
    assert run_python(code, FASTMIX_BACKEND="", **environment) == "149999.5"


def test_with_neither_backend_the_error_says_how_to_get_one(tmp_path):
    code = f"{BREAK_NUMBA}import fastmix as fm\ntry: {CUT}\nexcept ImportError as error: print(error)"
    message = run_python(code, FASTMIX_BACKEND="", FASTMIX_CYTHON_DIR=tmp_path)
    assert all(hint in message for hint in ("older NumPy", "pip install", "C compiler"))


def test_an_edited_kernel_outdates_both_backends(cython, tmp_path):
    package = copy_package(tmp_path / "fastmix")
    assert cut_with_numba(cwd=tmp_path) == "[0 0 1]"
    # `cut_tree` numbers its labels in this file.
    source = package / "_kernels" / "union_find.py"
    source.write_text(
        source.read_text().replace("labels[i] = numbers[groups[i]]", "labels[i] = numbers[groups[i]] + 5")
    )
    assert cut_with_numba(cwd=tmp_path) == "[5 5 6]"
    assert "older than the kernel sources" in run_python(
        "import fastmix; fastmix.show_config()", cwd=tmp_path
    )


def test_an_edit_reaches_the_kernels_that_import_it(tmp_path):
    package = copy_package(tmp_path / "fastmix")
    code = """
        from fastmix._backends.sources import PACKAGE, fingerprint
        files = "_mixture/gaussian/kernels/gaussian_pass.py", "_kernels/heaps.py"
        print(*(fingerprint(str(PACKAGE / name)) for name in files))
    """
    before = run_python(code, cwd=tmp_path).split()
    with open(package / "_kernels" / "elementary.py", "a") as file:
        file.write("# edited\n")
    after = run_python(code, cwd=tmp_path).split()
    assert before[0] != after[0] and before[1] == after[1]


def test_four_processes_share_a_cold_cache_and_damage_is_a_miss(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: cut_with_numba(FASTMIX_CACHE_DIR=tmp_path), range(4))) == {"[0 0 1]"}
    assert cut_with_numba(CACHED_ONLY, FASTMIX_CACHE_DIR=tmp_path) == "[0 0 1]"
    first, second = sorted(tmp_path.rglob("*.kernel"))
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:5000] + b"damage" + second.read_bytes()[5006:])
    assert cut_with_numba(FASTMIX_CACHE_DIR=tmp_path) == "[0 0 1]"
    assert cut_with_numba(CACHED_ONLY, FASTMIX_CACHE_DIR=tmp_path) == "[0 0 1]"


def test_no_writable_folder_is_needed(tmp_path):
    # A file in each folder's place stops root as well.
    package = copy_package(tmp_path / "fastmix", with_caches=False)
    (package / "_backends" / "__pycache__").touch()
    (tmp_path / "home").touch()
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], tmp_path / "home")
    assert cut_with_numba(cwd=tmp_path, FASTMIX_CACHE_DIR="", NUMBA_CACHE_DIR="", **homeless) == "[0 0 1]"
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_folder_that_refuses_a_file_is_asked_once(tmp_path, monkeypatch):
    """On Windows, `tempfile` takes the refusal for a clash of names, and goes on."""
    monkeypatch.setenv("FASTMIX_CACHE_DIR", str(tmp_path))
    asked = []

    def refuse(name, *_):
        asked.append(name)
        raise PermissionError(name)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        disk_cache.keep("slot", "1", lambda: b"code")
    assert len(asked) == 1 and disk_cache.fetch("slot", "1", bytes) is None


def test_a_kernel_that_cannot_be_serialised_leaves_no_draft(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTMIX_CACHE_DIR", str(tmp_path))
    disk_cache.keep("slot", "1", lambda: 1 / 0)
    assert not list((tmp_path / "fastmix").iterdir())


@pytest.mark.skipif(not IS_X86, reason="as on an Intel Mac")
def test_a_universal_python_builds_for_one_architecture(monkeypatch):
    osx_support, build = map(pytest.importorskip, ("_osx_support", "fastmix._backends.cython.build"))
    monkeypatch.setattr("sys.platform", "darwin")
    extension = build.KernelExtension("kernels", "", ["-mavx2"])
    for flags in (extension.extra_compile_args, extension.extra_link_args):
        # As setuptools does on macOS.
        command = osx_support.compiler_fixup(["clang", "-arch", "arm64", "-arch", "x86_64"], flags) + flags
        assert "arm64" not in command and command.count("x86_64") == 1


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_world_writable_folder_is_neither_read_nor_written(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTMIX_CACHE_DIR", str(tmp_path))
    disk_cache.keep("slot", "1", lambda: b"old")
    assert (disk_cache.fetch("slot", "1", bytes), disk_cache.fetch("slot", "2", bytes)) == (b"old", None)
    (tmp_path / "fastmix").chmod(0o777)
    disk_cache.keep("slot", "1", lambda: b"new")
    assert disk_cache.fetch("slot", "1", bytes) is None
    (tmp_path / "fastmix").chmod(0o755)
    assert disk_cache.fetch("slot", "1", bytes) == b"old"


@pytest.mark.parametrize("name", ["numba", "cython"])
def test_a_renamed_copy_works_beside_the_original(tmp_path, name, cython):
    cut_with_numba()
    copy_package(tmp_path / "renamed")
    code = f"""
        import sys
        sys.path.append({str(tmp_path)!r})
        import fastmix, renamed
        for fm in (renamed, fastmix): {CUT}
    """
    for _ in range(2):  # From a cold cache, and from a warm one.
        assert run_python(code, FASTMIX_BACKEND=name).splitlines() == ["[0 0 1]"] * 2


def test_warmup_leaves_nothing_to_compile():
    with fm.config(backend="numba"):
        fm.warmup()
    assert sum(map(len, kernel_files().values())) > 40
    code = (
        f"import fastmix as fm; {CACHED_ONLY}; print(fm.pam([0, 1, 2, 9], 2).cost, fm.gmm([0, 1], 1).n_iter)"
    )
    assert run_python(code, FASTMIX_BACKEND="numba") == "2.0 1"
    with pytest.raises(ValueError, match="float32 and float64"):
        fm.warmup(int)


def test_show_config_reports_the_settings_in_force(capsys):
    with fm.config(backend="numba", threads=7):
        fm.show_config()
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert (lines["backend"], lines["threads"]) == ("numba", "7")
    assert fm.__version__ in lines["fastmix"] and "vectors" in lines["numba"]
