"""Build the Cython backend. Needs setuptools and Cython, but neither NumPy nor Numba."""

import os
import shlex
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from Cython.Compiler import Main as Cython
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, CompileError, ExecError, PlatformError

from ..._dialect.functions import Kernel
from ..._dialect.kinds import Target
from ..sources import PACKAGE, compilers_fingerprint, fingerprint, kernel_files
from .backend import module_name
from .instruction_sets import INSTRUCTION_SETS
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
# Cython is not thread-safe, but starting it anew for each module would take longer than its work.
_CYTHON_LOCK = threading.Lock()


class KernelExtension(Extension):
    """An extension whose Cython source is generated."""

    def __init__(self, name: str, code: str, flags: list[str]) -> None:
        super().__init__(
            name, [], include_dirs=[str(Path(__file__).parent)], extra_compile_args=flags, optional=True
        )
        self.code = code


class BuildKernels(build_ext):
    """Builds kernel extensions on every core. If a compiler is missing, the install goes on."""

    def build_extensions(self) -> None:
        generated = [e for e in self.extensions if isinstance(e, KernelExtension)]
        for extension in self.extensions:
            if extension not in generated:
                self.build_extension(extension)
        # The first shows cheaply whether there is a compiler; the manifest vouches for the rest.
        stages = generated[:1], generated[1:-1], generated[-1:]
        try:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                for stage in stages:
                    list(pool.map(self._build_generated, stage))
        except (CCompilerError, ExecError, PlatformError, OSError) as error:
            if os.environ.get("FASTMIX_REQUIRE_CYTHON") == "1":
                raise
            self.warn(f"fastmix will run on Numba alone, since its Cython backend did not build: {error}")

    def _build_generated(self, extension: KernelExtension) -> None:
        source = Path(self.build_temp, "generated", extension.name.rpartition(".")[2] + ".pyx")
        translated = source.with_suffix(".c")
        code = f"{extension.code}# {extension.extra_compile_args} {compilers_fingerprint()}\n"
        if not (translated.exists() and source.exists() and source.read_text() == code):
            source.parent.mkdir(parents=True, exist_ok=True)
            translated.unlink(missing_ok=True)
            source.write_text(code)
            with _CYTHON_LOCK:
                if Cython.compile(str(source), output_file=str(translated)).num_errors:
                    raise CompileError(f"Cython rejected {source}")
        extension.sources = [str(translated)]
        self.build_extension(extension)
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
    portable = ["/O2", "/std:c11"] if sys.platform == "win32" else _GCC_FLAGS
    portable = portable + shlex.split(os.environ.get("FASTMIX_CFLAGS", ""))
    for name in instruction_sets:
        vector_bytes, wide_vectors, features = INSTRUCTION_SETS[name]
        for real_bytes in (4, 8):
            flags = [
                f"-DREAL_BYTES={real_bytes}",
                f"-DVECTOR_BYTES={vector_bytes}",
                f"-DWIDE_VECTORS={wide_vectors}",
            ]
            flags += [*portable, *(f"-m{feature}" for feature in features)]
            for path, kernels in files.items():
                if wanted := [kernel for kernel in kernels if real_bytes in kernel.real_sizes]:
                    code = kernel_module(wanted, Target(real_bytes, vector_bytes, wide_vectors))
                    yield KernelExtension(
                        f"{package}.{module_name(path.stem, real_bytes, name)}", code, flags
                    )
    fingerprints = {Path(os.path.relpath(path, PACKAGE)).as_posix(): fingerprint(str(path)) for path in files}
    yield KernelExtension(f"{package}.manifest", manifest_module(instruction_sets, fingerprints), portable)


def _instruction_sets() -> list[str]:
    """Those named in FASTMIX_BUILD_FOR, where "host" is the best that this machine runs."""
    portable = "scalar" if sys.platform == "win32" else "baseline"
    names = (os.environ.get("FASTMIX_BUILD_FOR") or f"host,{portable}").split(",")
    if unknown := set(names) - {"host", *INSTRUCTION_SETS}:
        raise ValueError(
            f"FASTMIX_BUILD_FOR takes host and {', '.join(INSTRUCTION_SETS)}, not {sorted(unknown)}"
        )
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
