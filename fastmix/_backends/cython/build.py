"""Build the Cython backend. Needs setuptools and Cython, but neither NumPy nor Numba."""

import os
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, CompileError, ExecError, PlatformError

from ..._dialect.functions import Kernel
from ..._dialect.kinds import Target
from ..sources import PACKAGE, compilers_fingerprint, fingerprint, kernel_files
from .backend import module_name
from .instruction_sets import INSTRUCTION_SETS, IS_ARM, IS_X86
from .source import kernel_module, manifest_module

# The same arithmetic as Numba's: nothing is fused unasked, and integers wrap.
_GCC_FLAGS = [
    "-O2",
    "-ftree-vectorize",
    # These two unroll short fixed loops, and vectorise loops over many arrays, as LLVM does.
    "-fpeel-loops",
    "--param=vect-max-version-for-alias-checks=30",
    "-g0",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-w",
]
# One build then serves this and every later Python. Free-threaded Pythons have no stable ABI.
_STABLE_ABI = None if sysconfig.get_config_var("Py_GIL_DISABLED") else "0x030B0000"


class KernelExtension(Extension):
    """An extension whose Cython source is generated."""

    def __init__(self, name: str, code: str, flags: list[str]) -> None:
        super().__init__(
            name,
            [],
            include_dirs=[str(Path(__file__).parent)],
            define_macros=[("Py_LIMITED_API", _STABLE_ABI)] if _STABLE_ABI else [],
            extra_compile_args=flags + _one_architecture(),
            extra_link_args=_one_architecture(),
            optional=True,
            py_limited_api=bool(_STABLE_ABI),
        )
        self.code = code


class BuildKernels(build_ext):
    """Builds kernel extensions on every core. If a compiler is missing, the install goes on."""

    def run(self) -> None:
        super().run()
        self._remove_strays()  # From beside the sources, if the build is in place.

    def get_ext_filename(self, fullname: str) -> str:
        if os.environ.get("_PYTHON_HOST_PLATFORM", "").startswith("win"):  # setuptools names it as for here.
            return os.path.join(*fullname.split(".")) + ".pyd"
        return super().get_ext_filename(fullname)

    def build_extensions(self) -> None:
        for extension in self.extensions:
            if not isinstance(extension, KernelExtension):
                self.build_extension(extension)
        self._remove_strays()
        *modules, manifest = self._generated()
        try:
            # It is quick, so it shows whether there is a compiler. It vouches for the others, though.
            self._build_generated(manifest)
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                list(pool.map(self._build_generated, modules))
        except BaseException as error:
            Path(self.get_ext_fullpath(manifest.name)).unlink(missing_ok=True)
            is_required = os.environ.get("FASTMIX_REQUIRE_CYTHON") == "1"
            if is_required or not isinstance(error, CCompilerError | ExecError | PlatformError | OSError):
                raise
            self.warn(f"fastmix will run on Numba alone, since its Cython backend did not build: {error}")

    def _generated(self) -> list[KernelExtension]:
        return [extension for extension in self.extensions if isinstance(extension, KernelExtension)]

    def _remove_strays(self) -> None:
        """Modules of an earlier build would be loaded in place of these, or be packed with them."""
        wanted = {Path(self.get_ext_fullpath(extension.name)) for extension in self._generated()}
        for path in next(iter(wanted)).parent.glob("*"):
            if path.suffix in (".so", ".pyd") and path not in wanted:
                path.unlink()

    def _build_generated(self, extension: KernelExtension) -> None:
        source = Path(self.build_temp, "generated", extension.name.rpartition(".")[2] + ".pyx")
        translated = source.with_suffix(".c")
        code = f"{extension.code}# {extension.extra_compile_args} {compilers_fingerprint()}\n"
        if not (translated.exists() and source.exists() and source.read_text() == code):
            source.parent.mkdir(parents=True, exist_ok=True)
            translated.unlink(missing_ok=True)
            source.write_text(code)
            # In a process of its own, since Cython is not thread-safe.
            if subprocess.run([sys.executable, "-m", "cython", source, "-o", translated]).returncode:
                translated.unlink(missing_ok=True)
                raise CompileError(f"Cython rejected {source}")
        extension.sources = [str(translated)]
        try:
            self.build_extension(extension)
        finally:
            extension.sources = []  # Generated files do not belong in a source distribution.


def setup_arguments(package: str) -> dict[str, Any]:
    """The `ext_modules` and `cmdclass` that build the backend for fastmix imported as `package`."""
    if os.environ.get("FASTMIX_BUILD_FOR") == "none":
        return {}
    modules = list(extensions(f"{package}._backends.compiled", kernel_files(), _instruction_sets()))
    return {"ext_modules": modules, "cmdclass": {"build_ext": BuildKernels}}


def extensions(
    package: str, files: dict[Path, list[Kernel]], instruction_sets: Sequence[str]
) -> Iterator[KernelExtension]:
    """A module for each instruction set and size of real, and last the manifest."""
    portable = ["/O2", "/std:c11"] if sys.platform == "win32" else _GCC_FLAGS
    portable = portable + shlex.split(os.environ.get("FASTMIX_CFLAGS", ""))
    for name in instruction_sets:
        (vector_bytes, wide_vectors, _), features = INSTRUCTION_SETS[name]
        for real_bytes in (8, 4):
            flags = [
                f"-DREAL_BYTES={real_bytes}",
                f"-DVECTOR_BYTES={vector_bytes}",
                f"-DWIDE_VECTORS={wide_vectors}",
            ]
            flags += [*portable, *(f"-m{feature}" for feature in features)]
            wanted = [
                kernel for kernels in files.values() for kernel in kernels if real_bytes in kernel.real_sizes
            ]
            code = kernel_module(wanted, Target(real_bytes, vector_bytes, wide_vectors))
            yield KernelExtension(f"{package}.{module_name(real_bytes, name)}", code, flags)
    fingerprints = {Path(os.path.relpath(path, PACKAGE)).as_posix(): fingerprint(str(path)) for path in files}
    yield KernelExtension(f"{package}.manifest", manifest_module(instruction_sets, fingerprints), portable)


def _one_architecture() -> list[str]:
    """A universal Python on macOS would compile for two, but the flags and vector widths suit only one."""
    if sys.platform != "darwin" or not (IS_ARM or IS_X86):
        return []
    return ["-arch", "arm64" if IS_ARM else "x86_64"]


def _instruction_sets() -> list[str]:
    """Those named in FASTMIX_BUILD_FOR. "host" is the best that this machine runs; "all" is for wheels."""
    portable = "scalar" if sys.platform == "win32" else "baseline"
    wanted = os.environ.get("FASTMIX_BUILD_FOR") or f"host,{portable}"
    if wanted == "all":
        return ["avx512", "avx2", portable] if IS_X86 and portable == "baseline" else [portable]
    names = wanted.split(",")
    if unknown := set(names) - {"host", *INSTRUCTION_SETS}:
        known = ", ".join(("host", *INSTRUCTION_SETS))
        raise ValueError(f"FASTMIX_BUILD_FOR takes all, none, or some of {known}; not {sorted(unknown)}")
    macros = _host_macros() if portable == "baseline" else ""
    supported = (
        name
        for name, s in INSTRUCTION_SETS.items()
        if s.features and all(f"__{f.upper()}__" in macros for f in s.features)
    )
    host = next(supported, portable)
    return list(dict.fromkeys(host if name == "host" else name for name in names))


def _host_macros() -> str:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    try:
        command = [*compiler, "-march=native", "-dM", "-E", "-x", "c", os.devnull]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout
    except OSError:
        return ""
