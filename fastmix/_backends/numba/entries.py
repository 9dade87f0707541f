"""The two ways into a kernel, as Numba intrinsics: from Python, and from other Numba code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic

from ..._dialect.functions import Kernel
from ..._dialect.kinds import ELEMENT_DTYPES, Kind, Target, element_and_rank, is_array
from ..._dialect.lowering import Program
from .internals import cgutils, raise_from, skip_early_optimization
from .primitives import INT64, Value, llvm_type
from .routines import write_routines

_SCALARS = {"int": types.int64, "float": types.float64, "bool": types.boolean, "none": types.void}


class EntryPoints:
    """Each intrinsic writes the kernel's routines into the function that calls it."""

    def __init__(self, kernel: Kernel, target: Target, checked: bool) -> None:
        self._program, self._checked = Program(target), checked
        self._routine = self._program.routine(kernel, kernel.kinds)
        self._kinds = list(self._routine.parameters.values())
        self._result = self._numba_type(self._routine.result)

    def from_numba(self) -> Any:
        """It takes a tuple of the plain arguments, in which None stands for an absent array."""

        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[Value]) -> Value:
            given = zip(self._kinds, signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
            arguments = [self._plain(context, builder, *each) for each in given]
            return self._finish(context, builder, *self._call(builder, arguments))

        return intrinsic(lambda _, packed: (self._result(packed), emit))

    def from_python(self) -> Any:
        """It takes the `id` of a Python tuple of the plain arguments, and lets go of the GIL.

        Numba would type, unbox and clean up after each argument by itself, which takes about as long to
        compile as the kernel does.
        """

        def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[Value]) -> Value:
            skip_early_optimization(context)
            python = context.get_python_api(builder)
            objects = builder.inttoptr(values[0], python.pyobj)
            arguments = [
                self._borrow(context, python, kind, python.tuple_getitem(objects, position))
                for position, kind in enumerate(self._kinds)
            ]
            with cgutils.if_unlikely(builder, python.c_api_error()):
                context.call_conv.return_exc(builder)
            thread = python.save_thread()
            outcome = self._call(builder, arguments)
            python.restore_thread(thread)
            return self._finish(context, builder, *outcome)

        return intrinsic(lambda _, address: (self._result(address), emit))

    def _call(self, builder: ir.IRBuilder, arguments: list[Value]) -> tuple[Value, Value]:
        """What the kernel returned, and the number of the routine in which a bounds check failed, or 0."""
        functions = write_routines(builder.module, self._program, self._checked)
        fault = cgutils.alloca_once_value(builder, INT64(0))
        return builder.call(functions[self._routine.name], [*arguments, fault]), builder.load(fault)

    def _finish(self, context: Any, builder: ir.IRBuilder, returned: Value, fault: Value) -> Value:
        for number, routine in enumerate(self._program.routines.values() if self._checked else (), start=1):
            with builder.if_then(builder.icmp_signed("==", fault, INT64(number))):
                raise_from(context, builder, IndexError, f"out of bounds in {routine.name}")
        if isinstance(self._routine.result, tuple):
            return context.make_tuple(builder, self._result, cgutils.unpack_tuple(builder, returned))
        return None if self._routine.result == "none" else returned

    def _borrow(self, context: Any, python: Any, kind: Kind, value: Value) -> Value:
        """A plain argument from a Python object, whose type the caller has checked."""
        builder = python.builder
        if kind == "bool":
            return cgutils.is_true(builder, python.object_istrue(value))
        if not is_array(kind):
            return python.long_as_longlong(value) if kind == "int" else python.float_as_double(value)
        numba_type = self._numba_type(kind)
        array = cgutils.alloca_once(builder, context.get_value_type(numba_type))
        python.numba_array_adaptor(value, builder.bitcast(array, python.voidptr))
        return self._plain(context, builder, kind, numba_type, builder.load(array))

    def _plain(self, context: Any, builder: ir.IRBuilder, kind: Kind, given: Any, value: Value) -> Value:
        """An argument as routines take it: of an array, only the address and the shape."""
        if not is_array(kind):
            return context.cast(builder, value, given, _SCALARS[kind])
        if given == types.none:
            return llvm_type(kind, self._program.target)(None)
        if isinstance(given, types.Optional):
            optional = context.make_helper(builder, given, value)
            array = self._plain(context, builder, kind, given.type, optional.data)
            return builder.select(cgutils.as_bool_bit(builder, optional.valid), array, array.type(None))
        model = context.data_model_manager[given]
        length, *inner = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
        added = [INT64(1)] * (element_and_rank(kind)[1] - given.ndim)  # A matrix may stand for a stack.
        return cgutils.make_anonymous_struct(
            builder, [model.get(builder, value, "data"), length, *added, *inner]
        )

    def _numba_type(self, kind: Kind) -> types.Type:
        if isinstance(kind, tuple):
            return types.Tuple([self._numba_type(item) for item in kind])
        if not is_array(kind):
            return _SCALARS[kind]
        element, rank = element_and_rank(kind)
        dtype = np.dtype(ELEMENT_DTYPES.get(element, f"f{self._program.target.real_bytes}"))
        return types.Array(from_dtype(dtype), rank, "C")
