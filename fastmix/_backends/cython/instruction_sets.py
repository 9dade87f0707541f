"""The instruction sets that the Cython backend can be built for."""

import platform
from typing import NamedTuple


class InstructionSet(NamedTuple):
    vector_bytes: int
    wide_vectors: int
    features: tuple[str, ...] = ()  # Spelt as both -m and __builtin_cpu_supports take them.


_AVX2 = ("avx2", "fma", "bmi", "bmi2", "popcnt")

# Fastest first. "scalar" is plain C with one lane, for compilers without vector extensions.
INSTRUCTION_SETS = {
    "avx512": InstructionSet(64, 4, (*_AVX2, "avx512f", "avx512dq", "avx512bw", "avx512vl")),
    "avx2": InstructionSet(32, 2, _AVX2),
    "baseline": InstructionSet(16, 4 if platform.machine() in ("aarch64", "arm64") else 2),
    "scalar": InstructionSet(0, 4),
}
