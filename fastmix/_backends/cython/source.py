"""Write lowered kernels as Cython source."""

import re
from collections.abc import Iterator, Sequence

from ..._dialect.expressions import Routine
from ..._dialect.functions import Kernel
from ..._dialect.kinds import ELEMENT_SCALARS, MASKS, VECTORS, Kind, Target, is_array
from ..._dialect.lowering import Primitive, Program
from .backend import entry_name
from .instruction_sets import INSTRUCTION_SETS

_DIRECTIVES = (
    "# cython: language_level=3, cdivision=True, binding=False, auto_pickle=False, emit_code_comments=False\n"
    "# cython: freethreading_compatible=True"  # The modules keep no state.
)
_CPU_TEST = '''cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define CPU_HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define CPU_HAS(feature) 0
    #endif
    """'''
_SCALARS = {"int": "long long", "float": "double", "bool": "bint", "none": "void"}
_ARRAYS = [f"{element}{rank}" for element in ELEMENT_SCALARS for rank in (1, 2, 3)]


def kernel_module(kernels: Sequence[Kernel], target: Target) -> str:
    program = Program(target)
    entries = {entry_name(kernel): program.routine(kernel, kernel.kinds) for kernel in kernels}
    lines = [_DIRECTIVES, *_declarations(program)]
    for routine in program.routines.values():
        lines += _definition(routine)
    for name, routine in entries.items():
        lines += _wrapper(name, routine)
    return "\n".join(lines) + "\n"


def manifest_module(instruction_sets: Sequence[str], fingerprints: dict[str, str]) -> str:
    """A module that says what was built, from which source, and what this CPU can run."""
    lines = [_DIRECTIVES, _CPU_TEST]
    for name, instruction_set in INSTRUCTION_SETS.items():
        test = " && ".join(f'CPU_HAS(\\"{feature}\\")' for feature in instruction_set.features)
        lines.append(f'    bint runs_{name} "({test or 1})"')
    lines.append(f"RUNNABLE = dict({', '.join(f'{name}=runs_{name}' for name in INSTRUCTION_SETS)})")
    lines.append(f"BUILT = {list(instruction_sets)!r}")
    lines.append(f"FINGERPRINTS = {fingerprints!r}")
    return "\n".join(lines) + "\n"


def _c_type(kind: Kind) -> str:
    if isinstance(kind, tuple):
        return f"({', '.join(map(_c_type, kind))})"
    return _SCALARS.get(kind, f"fm_{kind}")


def _c_name(use: Primitive) -> str:
    """C has no overloading, so simd.h names a primitive after the array and vector that it takes."""
    kinds = (*use.parameters, use.result)
    arrays = [kind for kind in kinds if is_array(kind)]
    packed = [kind.removesuffix("mask") for kind in kinds if kind in VECTORS + MASKS]
    return "_".join(["fm", use.name, *(arrays[:1] + packed[:1] or kinds[:1])])


def _declarations(program: Program) -> Iterator[str]:
    yield 'cdef extern from "simd.h" nogil:'
    yield "    const double INFINITY, NAN"
    for kind in (*VECTORS, *MASKS, *_ARRAYS):
        yield f"    ctypedef struct {_c_type(kind)}:\n        pass"
    for kind in _ARRAYS:
        yield f"    int fm_borrow_{kind}(object, {_c_type(kind)} *) except -1"
    for symbol, use in program.primitives.items():
        parameters = ", ".join(map(_c_type, use.parameters))
        yield f'    {_c_type(use.result)} {symbol} "{_c_name(use)}"({parameters})'


def _definition(routine: Routine) -> Iterator[str]:
    parameters = ", ".join(f"{_c_type(kind)} {name}" for name, kind in routine.parameters.items())
    keywords = "cdef inline" if routine.inline else "cdef"
    yield f"{keywords} {_c_type(routine.result)} {routine.name}({parameters}) noexcept nogil:"
    for name, kind in routine.variables.items():
        yield f"    cdef {_c_type(kind)} {name}"
    yield re.sub(r"\((-?\d+)\)", r"(\1LL)", routine.body)  # Or Cython makes big literals objects.


def _wrapper(name: str, routine: Routine) -> Iterator[str]:
    """The Python function: it borrows the arrays' memory, then releases the GIL."""
    arrays = {parameter: kind for parameter, kind in routine.parameters.items() if is_array(kind)}
    typed = (p if p in arrays else f"{_c_type(kind)} {p}" for p, kind in routine.parameters.items())
    yield f"def {name}({', '.join(typed)}, /):"
    for parameter, kind in arrays.items():
        yield f"    cdef {_c_type(kind)} {parameter}view"
        yield f"    fm_borrow_{kind}({parameter}, &{parameter}view)"
    call = f"{routine.name}({', '.join(f'{p}view' if p in arrays else p for p in routine.parameters)})"
    if routine.result == "none":
        yield f"    with nogil:\n        {call}"
    else:
        yield f"    cdef {_c_type(routine.result)} result"
        yield f"    with nogil:\n        result = {call}\n    return result"
