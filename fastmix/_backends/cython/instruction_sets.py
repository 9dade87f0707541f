"""The instruction sets that the Cython backend can be built for."""

import os
import platform
from typing import NamedTuple

from ..interface import Arithmetic


class InstructionSet(NamedTuple):
    arithmetic: Arithmetic
    features: tuple[str, ...] = ()  # Spelt as both -m and __builtin_cpu_supports take them.


_AVX2 = ("avx2", "fma", "bmi", "bmi2", "popcnt")
# A cross-build names its platform in this variable.
_PLATFORM = os.environ.get("_PYTHON_HOST_PLATFORM") or platform.machine()
IS_ARM, IS_X86 = _PLATFORM.endswith(("aarch64", "arm64")), _PLATFORM.endswith(("x86_64", "amd64"))

# Fastest first. "scalar" is plain C with one lane, for compilers without vector extensions.
INSTRUCTION_SETS = {
    "avx512": InstructionSet(
        Arithmetic(64, 4, True), (*_AVX2, "avx512f", "avx512dq", "avx512bw", "avx512vl")
    ),
    "avx2": InstructionSet(Arithmetic(32, 2, True), _AVX2),
    "baseline": InstructionSet(Arithmetic(16, 4 if IS_ARM else 2, IS_ARM)),
    "scalar": InstructionSet(Arithmetic(0, 4, IS_ARM)),
}
