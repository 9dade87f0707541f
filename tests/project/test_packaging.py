"""Install in clean environments, and run outside the checkout. These need the package index."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pytest

from ..support import ROOT, copy_package, needs_compiler, run_python, runnable_instruction_sets

pytestmark = [pytest.mark.no_kernels, pytest.mark.packaging]

NO_COMPILER = {"CC": "/absent/cc", "FASTMIX_REQUIRE_CYTHON": "0"}
# These builds only have to work, and the optimiser is most of their time.
QUICK_BUILD = {"FASTMIX_CFLAGS": "-O0", "FASTMIX_BUILD_FOR": "baseline"}
FIT = """
    import numpy as np
    import {} as fm
    X = np.array([0, 1, 2, 10, 11, 12], "f4").repeat(40_000)
    print(np.sort(fm.kmeans(X, 2).centers[:, 0]), fm.dbscan(X, 1).n_clusters)
    fm.show_config()
"""


def call(*command, cwd=None, **environment):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


class Environment:
    def __init__(self, folder, *packages):
        self.folder, self.python = folder, folder / "bin" / "python"
        call(sys.executable, "-m", "venv", "--without-pip", folder)
        self.pip("install", *packages)

    def pip(self, *arguments, **environment):
        call(sys.executable, "-m", "pip", "--python", self.python, *arguments, **environment)

    def install(self, source, **environment):
        self.pip("install", "--no-deps", "--force-reinstall", "--no-cache-dir", source, **environment)

    def backends(self, package="fastmix", **environment):
        """Fit, and return the backends that are there."""
        shown = run_python(
            FIT.format(package),
            cwd=self.folder,
            python=self.python,
            PYTHONPATH="",
            FASTMIX_BACKEND="",
            **environment,
        )
        assert shown.startswith("[ 1. 11.] 2")
        return re.findall(r"^numba +(Numba)", shown, re.MULTILINE) + re.findall(
            r"Cython, (\w+) instructions", shown
        )


@pytest.fixture(scope="module")
def with_numba(tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("numba"), "numba")


@pytest.fixture(scope="module")
def without_numba(tmp_path_factory):
    needs_compiler()
    return Environment(tmp_path_factory.mktemp("numpy"), "numpy")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    copy_package(folder / "fastmix", with_caches=False)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "All"],
    ):
        call("git", *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def sdist(checkout):
    call(sys.executable, "-m", "build", "--sdist", "--no-isolation", cwd=checkout)
    return next(checkout.glob("dist/*.tar.gz"))


def test_the_sdist_installs_with_no_compiler(sdist, with_numba):
    with tarfile.open(sdist) as archive:
        assert not [name for name in archive.getnames() if name.endswith((".so", ".c", ".pyx", ".kernel"))]
    with_numba.install(sdist, **NO_COMPILER)
    assert with_numba.backends() == ["Numba"]


def test_a_wheel_from_the_sdist_runs_without_numba_and_carries_every_width(sdist, without_numba, tmp_path):
    call(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-cache-dir",
        "-w",
        tmp_path,
        sdist,
        FASTMIX_CFLAGS="-O0",
        FASTMIX_BUILD_FOR="all",
    )
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    modules = [name for name in names if name.endswith(".so")]
    assert "fastmix/py.typed" in names and "-cp311-abi3-" in wheel.name
    assert len(modules) <= 7 and all(name.endswith(".abi3.so") for name in modules)
    without_numba.install(wheel, **NO_COMPILER)
    assert without_numba.backends() == runnable_instruction_sets()[:1]
    for name in set(runnable_instruction_sets()) - {"scalar"}:
        assert without_numba.backends(FASTMIX_INSTRUCTION_SET=name) == [name]


def test_a_git_url_installs_with_no_compiler_or_no_numba(checkout, with_numba, without_numba):
    with_numba.install(f"git+{checkout.as_uri()}", **NO_COMPILER)
    assert with_numba.backends() == ["Numba"]
    without_numba.install(f"git+{checkout.as_uri()}", **QUICK_BUILD)
    assert without_numba.backends() == ["baseline"]


def test_the_vendoring_recipe(with_numba, without_numba, tmp_path):
    shutil.copy(
        ROOT / "LICENSE", copy_package(tmp_path / "host" / "_vendor" / "clustering", with_caches=False)
    )
    for package in ("host", "host/_vendor"):
        (tmp_path / package / "__init__.py").touch()
    recipe = dict(
        re.findall(r"```\w+ title=(\S+)\n(.*?)```", (ROOT / "docs" / "backends.md").read_text(), re.DOTALL)
    )
    (tmp_path / "pyproject.toml").write_text(recipe["pyproject.toml"])
    with_numba.pip("uninstall", "--yes", "fastmix")
    with_numba.install(tmp_path)
    assert with_numba.backends("host._vendor.clustering") == ["Numba"]
    (licence,) = with_numba.folder.rglob("host-*.dist-info/**/LICENSE")
    assert licence.read_text() == (ROOT / "LICENSE").read_text()
    (tmp_path / "setup.py").write_text(recipe["setup.py"])
    without_numba.pip("uninstall", "--yes", "fastmix")
    without_numba.install(tmp_path, **QUICK_BUILD)
    assert without_numba.backends("host._vendor.clustering") == ["baseline"]


def test_the_oldest_declared_dependencies(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    if sys.version_info >= (3, 13):
        pytest.skip("the oldest NumPy has no wheels for this Python")
    oldest = Environment(
        tmp_path,
        *(requirement.replace(">=", "==") for requirement in declared if ";" not in requirement),
        "pytest",
        "scikit-learn",
        "pandas",
        "polars",
    )
    chosen = [
        "tests/backends/test_primitives.py",
        "tests/hardening/test_hard_inputs.py",
        "tests/kernels/test_kernels_in_numba.py",
        "-k",
        "numba and not other_widths",
    ]
    call(
        oldest.python,
        "-m",
        "pytest",
        "-q",
        "-x",
        "-p",
        "no:cacheprovider",
        "--backends=numba",
        *chosen,
        cwd=ROOT,
    )
