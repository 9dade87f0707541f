"""The dialect's primitives on bytes, as LLVM instructions. `bytes.h` is the same in C."""

from collections.abc import Callable

from llvmlite import ir

from ..._dialect.declarations import BYTE_BIAS, RUN_WORDS
from .internals import cgutils, pointer_to
from .primitives import BIT, BYTE, INT32, INT64, Emitter, Value

INT16 = ir.IntType(16)
_TILE_ROWS = 6

# Takes a vector of sums, a vector of the block's words, and a row's word in every lane. Gives the new sums.
_Step = Callable[[Value, Value, Value], Value]


class ByteEmitter(Emitter):
    """Adds the primitives that depend on the target's `byte_products`."""

    def multiplies_bytes(self) -> Value:
        return BIT(self.target.byte_products != "plain")

    def store_bytes(self, words: Value, start: Value, value: Value) -> None:
        builder, narrow = self.builder, ir.VectorType(BYTE, self.lanes)
        self._check(start, INT64(self.lanes), builder.mul(builder.extract_value(words, 1), INT64(4)))
        address = builder.gep(builder.bitcast(builder.extract_value(words, 0), pointer_to(BYTE)), [start])
        whole = builder.trunc(builder.fptosi(value, self._lanes_of(INT32)), narrow)
        builder.store(whole, builder.bitcast(address, pointer_to(narrow)), align=1)

    def dot_bytes(self, block: Value, i: Value, rows: Value, picks: Value, out: Value) -> None:
        builder, way = self.builder, self.target.byte_products
        n, last = builder.extract_value(block, 1), builder.sub(builder.extract_value(picks, 1), INT64(1))
        numbers = [self._word(picks, self.minimum(INT64(t), last)) for t in range(_TILE_ROWS)]
        picked = [self.row(rows, builder.sext(number, INT64)) for number in numbers]
        offsets = range(0, _TILE_ROWS * self.target.lanes("wide"), self.lanes)
        outs = [self._vector_address(out, INT64(offset), self.lanes) for offset in offsets]
        if way == "halves":
            return self._dot_in_runs(block, i, picked, outs)
        starts = [self._word(row, n) if way == "vnni" else INT32(0) for row in picked]
        step = {"vnni": self._vnni_step, "sdot": self._sdot_step, "plain": self._plain_step}[way]
        for address, sums in zip(outs, self._sums(block, i, picked, starts, INT64(0), n, step), strict=True):
            builder.store(sums, address, align=4)

    def _dot_in_runs(self, block: Value, i: Value, picked: list[Value], outs: list[Value]) -> None:
        """In sums of 16 bits, which wrap on the way and are widened after each run."""
        builder, n, halves = self.builder, self.builder.extract_value(block, 1), self._lanes_of(INT16)
        for address in outs:
            builder.store(self._lanes_of(INT32)(None), address, align=4)
        with cgutils.for_range_slice(builder, INT64(0), n, INT64(RUN_WORDS)) as (first, run):
            stop = self.minimum(builder.add(first, INT64(RUN_WORDS)), n)
            starts = [self._word(row, builder.add(builder.add(n, run), INT64(1))) for row in picked]
            found = self._sums(block, i, picked, starts, first, stop, self._halves_step)
            for address, sums in zip(outs, found, strict=True):
                widened = self._x86("pmadd.wd", "pmaddw.d", INT32, builder.bitcast(sums, halves), halves(1))
                builder.store(builder.add(builder.load(address, align=4), widened), address, align=4)
            # Or LLVM keeps a second copy of the totals on the stack.
            builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)

    def _sums(
        self,
        block: Value,
        i: Value,
        picked: list[Value],
        starts: list[Value],
        first: Value,
        stop: Value,
        step: _Step,
    ) -> list[Value]:
        """Over the words from `first` to `stop`: for each row in turn, the vectors of its Wide."""
        builder, offsets = self.builder, range(0, self.target.lanes("wide"), self.lanes)
        slots = [
            [cgutils.alloca_once_value(builder, self._spread(start, self.lanes)) for _ in offsets]
            for start in starts
        ]
        with cgutils.for_range(builder, stop, first) as loop:
            words = self.row(block, loop.index)
            addresses = (self._vector_address(words, builder.add(i, INT64(v)), self.lanes) for v in offsets)
            vectors = [builder.load(address, align=4) for address in addresses]
            for row, row_slots in zip(picked, slots, strict=True):
                word = self._spread(self._word(row, loop.index), self.lanes)
                for slot, vector in zip(row_slots, vectors, strict=True):
                    builder.store(step(builder.load(slot), vector, word), slot)
        return [builder.load(slot) for row_slots in slots for slot in row_slots]

    def _halves_step(self, sums: Value, lanes: Value, word: Value) -> Value:
        pairs = self._x86("pmadd.ub.sw", "pmaddubs.w", INT16, self._bytes(lanes), self._bytes(word))
        return self.builder.bitcast(
            self.builder.add(self.builder.bitcast(sums, pairs.type), pairs), sums.type
        )

    def _vnni_step(self, sums: Value, lanes: Value, word: Value) -> Value:
        # Older LLVM declares the bytes as words, and newer LLVM still reads that form.
        return self._call(f"llvm.x86.avx512.vpdpbusd.{32 * self.lanes}", sums.type, sums, lanes, word)

    def _sdot_step(self, sums: Value, lanes: Value, word: Value) -> Value:
        name = "llvm.aarch64.neon.sdot.v4i32.v16i8"
        return self._call(name, sums.type, sums, self._unbiased(lanes), self._bytes(word))

    def _plain_step(self, sums: Value, lanes: Value, word: Value) -> Value:
        builder, words = self.builder, sums.type
        pair = builder.bitcast(self._unbiased(lanes), words), word
        for above in (0, 8, 16, 24):
            a, b = (builder.ashr(builder.shl(each, words(above)), words(24)) for each in pair)
            sums = builder.add(sums, builder.mul(a, b))
        return sums

    def _x86(self, avx2_name: str, avx512_name: str, element: ir.Type, *values: Value) -> Value:
        name = f"avx512.{avx512_name}.512" if self.lanes == 16 else f"avx2.{avx2_name}"
        return self._call(f"llvm.x86.{name}", self._lanes_of(element), *values)

    def _word(self, row: Value, position: Value) -> Value:
        return self.builder.load(self._address(row, position, INT64(1)))

    def _lanes_of(self, element: ir.Type) -> ir.Type:
        """As many as fill LANES words."""
        return ir.VectorType(element, 32 * self.lanes // element.width)

    def _bytes(self, words: Value) -> Value:
        return self.builder.bitcast(words, self._lanes_of(BYTE))

    def _unbiased(self, words: Value) -> Value:
        return self.builder.sub(self._bytes(words), self._lanes_of(BYTE)(BYTE_BIAS))
