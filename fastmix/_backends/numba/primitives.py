"""The dialect's primitives as LLVM instructions. `simd.h` is the same in C."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from ..._dialect.kinds import MASKS, VECTORS, Kind, Target, element_and_rank
from .internals import cgutils, pointee_of, pointer_to

Value = Any
BIT, BYTE, INT32, INT64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
DOUBLE = ir.DoubleType()
_SCALARS = {"int": INT64, "float": DOUBLE, "bool": BIT, "none": ir.VoidType()}


def real_type(target: Target) -> ir.Type:
    return ir.FloatType() if target.real_bytes == 4 else DOUBLE


def llvm_type(kind: Kind, target: Target) -> ir.Type:
    """Vectors and masks are LLVM vectors; an array is its address followed by its shape."""
    if isinstance(kind, tuple):
        return ir.LiteralStructType([llvm_type(item, target) for item in kind])
    if kind in _SCALARS:
        return _SCALARS[kind]
    if kind in VECTORS + MASKS:
        return ir.VectorType(BIT if kind in MASKS else real_type(target), target.lanes(kind))
    element, rank = element_and_rank(kind)
    items = {"real": real_type(target), "double": DOUBLE, "label": INT32, "index": INT64, "flag": BYTE}
    return ir.LiteralStructType([pointer_to(items[element]), *[INT64] * rank])


def _suffix(value_type: ir.Type) -> str:
    if isinstance(value_type, ir.VectorType):
        return f"v{value_type.count}{value_type.element.intrinsic_name}"
    return str(value_type.intrinsic_name)


def _instruction(name: str, *leading: str) -> Callable[..., Value]:
    return lambda self, *values: getattr(self.builder, name)(*leading, *values)


def _libm(name: str) -> Callable[..., Value]:
    return lambda self, *values: self._call(name, DOUBLE, *values)


class Emitter:
    """Writes one primitive, whose value has the LLVM type `result`. Each method is a primitive.

    With `fail_if`, every index is checked, and the condition that it is out of bounds is passed on.
    """

    def __init__(
        self, builder: ir.IRBuilder, result: ir.Type, target: Target, fail_if: Callable[[Value], None] | None
    ) -> None:
        self.builder, self.result, self.fail_if = builder, result, fail_if
        self.target, self.real, self.lanes = target, real_type(target), target.lanes("vec")
        self.word = ir.IntType(8 * target.real_bytes)
        self.mantissa_bits, self.bias = (23, 127) if target.real_bytes == 4 else (52, 1023)

    # Arrays

    def extent(self, array: Value, axis: Value) -> Value:
        return self.builder.extract_value(array, 1 + axis.constant)

    def row(self, array: Value, position: Value) -> Value:
        inner = cgutils.unpack_tuple(self.builder, array)[2:]
        return cgutils.make_anonymous_struct(self.builder, [self._address(array, position, INT64(1)), *inner])

    def window(self, array: Value, start: Value, stop: Value) -> Value:
        length, inner = self.builder.sub(stop, start), cgutils.unpack_tuple(self.builder, array)[2:]
        return cgutils.make_anonymous_struct(
            self.builder, [self._address(array, start, length), length, *inner]
        )

    def nothing(self) -> Value:
        return self.result(None)

    def flattened(self, matrix: Value) -> Value:
        data, rows, columns = cgutils.unpack_tuple(self.builder, matrix)
        return cgutils.make_anonymous_struct(self.builder, [data, self.builder.mul(rows, columns)])

    def as_stack(self, doubles: Value) -> Value:
        data, *shape = cgutils.unpack_tuple(self.builder, doubles)
        reals = self.builder.bitcast(data, pointer_to(self.real))
        return cgutils.make_anonymous_struct(self.builder, [reals, *shape])

    def stack_in(self, words: Value, *shape: Value) -> Value:
        builder, pointer = self.builder, self.result.elements[0]
        start = builder.extract_value(words, 0)
        skipped = builder.and_(builder.neg(builder.ptrtoint(start, INT64)), INT64(63))
        size = functools.reduce(builder.mul, shape, INT64(8 if pointee_of(pointer) == DOUBLE else 4))
        self._check(skipped, size, builder.mul(builder.extract_value(words, 1), INT64(8)))
        data = builder.gep(builder.bitcast(start, pointer_to(BYTE)), [skipped])
        return cgutils.make_anonymous_struct(builder, [builder.bitcast(data, pointer), *shape])

    double_stack_in = labels_in = stack_in

    def read(self, row: Value, position: Value) -> Value:
        return self._cast(self.builder.load(self._address(row, position, INT64(1))), self.result)

    def write(self, row: Value, position: Value, value: Value) -> None:
        address = self._address(row, position, INT64(1))
        self.builder.store(self._cast(value, pointee_of(address.type)), address)

    def load(self, row: Value, start: Value) -> Value:
        address = self._vector_address(row, start, self.result.count)
        return self._cast(self.builder.load(address, align=4), self.result)

    def load_like(self, like: Value, row: Value, start: Value) -> Value:
        return self.load(row, start)

    def store(self, row: Value, start: Value, value: Value) -> None:
        address = self._vector_address(row, start, value.type.count)
        self.builder.store(self._cast(value, pointee_of(address.type)), address, align=4)

    def add_to(self, sums: Value, start: Value, value: Value) -> None:
        address = self._vector_address(sums, start, value.type.count)
        widened = self._cast(value, pointee_of(address.type))
        self.builder.store(self.builder.fadd(self.builder.load(address, align=8), widened), address, align=8)

    def load_first(self, row: Value, start: Value, count: Value) -> Value:
        return self._masked_load(row, start, count, self.result)

    def store_first(self, row: Value, start: Value, count: Value, value: Value) -> None:
        address, mask = self._partial(row, start, count, value.type)
        name = f"llvm.masked.store.{_suffix(value.type)}.p0"
        # A masked store is slow without AVX-512, so there it is kept for the end of a row.
        masks_are_slow = BIT(self.lanes * self.word.width < 512)
        is_whole = self.builder.icmp_signed(">=", count, INT64(self.lanes))
        with self.builder.if_else(self.builder.and_(masks_are_slow, is_whole)) as (plain, masked):
            with plain:
                self.builder.store(value, address, align=4)
            with masked:
                self._call(name, ir.VoidType(), value, address, INT32(4), mask)

    def gather(self, table: Value, positions: Value, start: Value) -> Value:
        lanes = self.result.count
        indices = self.builder.load(self._vector_address(positions, start, lanes), align=4)
        for i in range(lanes if self.fail_if else 0):
            self._address(table, self._cast(self.builder.extract_element(indices, INT32(i)), INT64), INT64(1))
        addresses = self.builder.gep(self.builder.extract_value(table, 0), [INT32(0)])
        # LLVM takes a vector of indices here, but llvmlite's builder does not.
        addresses.indices, addresses.type = [indices], ir.VectorType(addresses.type, lanes)
        name = f"llvm.masked.gather.{_suffix(self.result)}.v{lanes}p0"
        everywhere = ir.VectorType(BIT, lanes)(1)
        return self._call(name, self.result, addresses, INT32(4), everywhere, self.result(None))

    def transpose_tile(self, source: Value, i: Value, j: Value, target: Value) -> None:
        rows = [self._vector_address(row, j, self.lanes) for row in self._rows_from(source, i)]
        columns = self._transposed([self.builder.load(row, align=4) for row in rows])
        for row, column in zip(self._rows_from(target, j), columns, strict=True):
            self.store(row, i, column)

    def transpose_narrow(self, source: Value, i: Value, target: Value) -> None:
        d, vector = self.builder.extract_value(source, 2), ir.VectorType(self.real, self.lanes)
        rows = [self._masked_load(row, INT64(0), d, vector) for row in self._rows_from(source, i)]
        for j, column in enumerate(self._transposed(rows)):
            with self.builder.if_then(self.builder.icmp_signed("<", INT64(j), d)):
                self.store(self.row(target, INT64(j)), i, column)

    def even_lanes(self, early: Value, late: Value, first: int = 0) -> Value:
        picks = ir.VectorType(INT32, self.lanes)(list(range(first, 2 * self.lanes, 2)))
        return self.builder.shuffle_vector(early, late, picks)

    odd_lanes = functools.partialmethod(even_lanes, first=1)

    def prefetch(self, row: Value, position: Value) -> None:
        address = self.builder.gep(self.builder.extract_value(row, 0), [position])
        address = self.builder.bitcast(address, pointer_to(BYTE))
        self._call("llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))

    def replace_if(self, row: Value, position: Value, expected: Value, value: Value) -> Value:
        outcome = self.builder.cmpxchg(self._address(row, position, INT64(1)), expected, value, "seq_cst")
        return self.builder.extract_value(outcome, 1)

    # Arithmetic, on scalars and vectors alike

    add, subtract, multiply, divide, negate = map(_instruction, ("fadd", "fsub", "fmul", "fdiv", "fneg"))
    less, less_equal, greater, greater_equal, equal = (
        _instruction("fcmp_ordered", sign) for sign in ("<", "<=", ">", ">=", "==")
    )
    not_equal = _instruction("fcmp_unordered", "!=")
    both, either, where, shift_left = map(_instruction, ("and_", "or_", "select", "shl"))
    exp, log, log1p, sin, cos, asin, pow = map(_libm, ("exp", "log", "log1p", "sin", "cos", "asin", "pow"))

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        return self._intrinsic("fmuladd", a, b, c)

    def fnma(self, a: Value, b: Value, c: Value) -> Value:
        return self.fma(self.builder.fneg(a), b, c)

    def sqrt(self, value: Value) -> Value:
        return self._intrinsic("sqrt", value)

    def absolute(self, value: Value) -> Value:
        return (
            self.maximum(value, self.builder.neg(value))
            if value.type == INT64
            else self._intrinsic("fabs", value)
        )

    def minimum(self, a: Value, b: Value) -> Value:
        return self._choose("<", a, b)

    def maximum(self, a: Value, b: Value) -> Value:
        return self._choose(">", a, b)

    def power_of_two(self, n: Value) -> Value:
        # Adding 2^mantissa leaves a whole number in the low bits, which then become the exponent.
        words = ir.VectorType(self.word, n.type.count)
        biased = self.builder.fadd(n, n.type(2.0**self.mantissa_bits + self.bias))
        return self.builder.bitcast(
            self.builder.shl(self.builder.bitcast(biased, words), words(self.mantissa_bits)), n.type
        )

    def binary_exponent(self, value: Value) -> Value:
        words = ir.VectorType(self.word, value.type.count)
        field = self.builder.lshr(self.builder.bitcast(value, words), words(self.mantissa_bits))
        shifted = self.builder.or_(field, words((self.bias + self.mantissa_bits) << self.mantissa_bits))
        return self.builder.fsub(
            self.builder.bitcast(shifted, value.type), value.type(2.0**self.mantissa_bits + self.bias)
        )

    # Between scalars and vectors

    def splat(self, value: Value) -> Value:
        return self._spread(self._cast(value, self.real), self.result.count)

    def lane_numbers(self) -> Value:
        return self.result([float(i) for i in range(self.result.count)])

    def lane(self, value: Value, position: Value) -> Value:
        self._check(position, INT64(1), INT64(value.type.count))
        return self._cast(self.builder.extract_element(value, position), DOUBLE)

    def total(self, value: Value) -> Value:
        return self._reduce(self.builder.fadd, value)

    def smallest(self, value: Value) -> Value:
        return self._reduce(self.minimum, value)

    def largest(self, value: Value) -> Value:
        return self._reduce(self.maximum, value)

    def lane_bits(self, mask: Value) -> Value:
        return self.builder.zext(self.builder.bitcast(mask, ir.IntType(mask.type.count)), INT64)

    # Scalars

    def to_int(self, value: Value) -> Value:
        return self._cast(value, self.result)

    to_float = to_int

    def to_real(self, value: Value) -> Value:
        return self._cast(self._cast(value, self.real), DOUBLE)

    def floor_divide(self, a: Value, b: Value) -> Value:
        self._check(INT64(0), INT64(1), self.absolute(b))
        remainder, signed = self.builder.srem(a, b), self.builder.icmp_signed
        rounded_up = self.builder.and_(
            signed("!=", remainder, INT64(0)), signed("<", self.builder.xor(a, b), INT64(0))
        )
        return self.builder.sub(self.builder.sdiv(a, b), self.builder.zext(rounded_up, INT64))

    def modulo(self, a: Value, b: Value) -> Value:
        return self.builder.sub(a, self.builder.mul(self.floor_divide(a, b), b))

    def count_bits(self, bits: Value) -> Value:
        return self.builder.ctpop(bits)

    def lowest_bit(self, bits: Value) -> Value:
        return self.builder.cttz(bits, BIT(0))

    def without_lowest_bit(self, bits: Value) -> Value:
        return self.builder.and_(bits, self.builder.sub(bits, INT64(1)))

    # Shared steps

    def _call(self, name: str, result: ir.Type, *values: Value) -> Value:
        signature = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), values)

    def _intrinsic(self, name: str, *values: Value) -> Value:
        return self._call(f"llvm.{name}.{_suffix(values[0].type)}", values[0].type, *values)

    def _check(self, start: Value, count: Value, length: Value) -> None:
        if self.fail_if:
            beyond = self.builder.icmp_unsigned  # Read as unsigned, a negative number is huge.
            outside = self.builder.or_(
                beyond(">", start, length), beyond(">", count, self.builder.sub(length, start))
            )
            self.fail_if(outside)

    def _address(self, array: Value, start: Value, count: Value) -> Value:
        data, length, *inner = cgutils.unpack_tuple(self.builder, array)
        self._check(start, count, length)
        return self.builder.gep(data, [functools.reduce(self.builder.mul, inner, start)], inbounds=True)

    def _vector_address(self, row: Value, start: Value, lanes: int) -> Value:
        address = self._address(row, start, INT64(lanes))
        return self.builder.bitcast(address, pointer_to(ir.VectorType(pointee_of(address.type), lanes)))

    def _partial(self, row: Value, start: Value, count: Value, vector: ir.Type) -> tuple[Value, Value]:
        count = self.maximum(self.minimum(count, INT64(vector.count)), INT64(0))
        numbers = ir.VectorType(INT32, vector.count)(list(range(vector.count)))
        mask = self.builder.icmp_signed("<", numbers, self._spread(self._cast(count, INT32), vector.count))
        return self.builder.bitcast(self._address(row, start, count), pointer_to(vector)), mask

    def _masked_load(self, row: Value, start: Value, count: Value, vector: ir.Type) -> Value:
        address, mask = self._partial(row, start, count, vector)
        return self._call(
            f"llvm.masked.load.{_suffix(vector)}.p0", vector, address, INT32(4), mask, vector(None)
        )

    def _rows_from(self, matrix: Value, first: Value) -> list[Value]:
        return [self.row(matrix, self.builder.add(first, INT64(r))) for r in range(self.lanes)]

    def _transposed(self, rows: list[Value]) -> list[Value]:
        """Each round interleaves row r with row r + half; log2(lanes) rounds transpose."""
        lanes, half = self.lanes, self.lanes // 2
        orders = [[first + n // 2 + n % 2 * lanes for n in range(lanes)] for first in (0, half)]
        picks = [ir.VectorType(INT32, lanes)(order) for order in orders]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [self.builder.shuffle_vector(a, b, pick) for a, b in pairs for pick in picks]
        return rows

    def _spread(self, value: Value, lanes: int) -> Value:
        empty = ir.VectorType(value.type, lanes)(ir.Undefined)
        first = self.builder.insert_element(empty, value, INT32(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(INT32, lanes)(None))

    def _choose(self, sign: str, a: Value, b: Value) -> Value:
        compare = self.builder.icmp_signed if a.type == INT64 else self.builder.fcmp_ordered
        return self.builder.select(compare(sign, a, b), a, b)

    def _reduce(self, combine: Callable[[Value, Value], Value], value: Value) -> Value:
        while (half := value.type.count // 2) > 0:
            picks = (ir.VectorType(INT32, half)(list(range(first, first + half))) for first in (0, half))
            value = combine(*(self.builder.shuffle_vector(value, value, pick) for pick in picks))
        return self._cast(self.builder.extract_element(value, INT32(0)), DOUBLE)

    def _cast(self, value: Value, wanted: ir.Type) -> Value:
        old, new = (getattr(t, "element", t) for t in (value.type, wanted))
        match isinstance(old, ir.IntType), isinstance(new, ir.IntType):
            case _ if old == new:
                return value
            case True, True if new == BIT:
                return self.builder.icmp_unsigned("!=", value, old(0))
            case True, True:
                name = "zext" if old == BIT else "sext" if old.width < new.width else "trunc"
            case True, False:
                name = "sitofp"
            case False, True:
                name = "fptosi"
            case _:
                name = "fpext" if new == DOUBLE else "fptrunc"
        return getattr(self.builder, name)(value, wanted)
