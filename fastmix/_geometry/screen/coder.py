"""Make the codes of rows, and lay them out for the kernels."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.language import MAX_LANES, MAX_WIDE, RUN_WORDS
from ..._plans.rates import cost_of_byte_products, cost_of_products
from ..._runtime.buffers import Array, aligned_zeros, round_up
from ..._runtime.compact import DenseRows
from ..._runtime.machine import require_memory
from ..._runtime.pool import row_ranges, run_each, slices_of
from .kernels.codes import Codes, CodeTiles, put_in_lanes
from .kernels.encoding import encode_rows
from .kernels.originals import Originals
from .kernels.sketches import Directions
from .shift import Shift

# Rows that NumPy must shift go in blocks of so many values, which stay in cache.
_BLOCK_VALUES = 2**16
# In products of one column: to encode a value, and to compare the bound of a pair.
_ENCODING_WORK, _COMPARING_WORK = 30, 8


class Coder(NamedTuple):
    """One way to make codes. Only those of one coder can be compared.

    Rows are shifted into `dtype`, sketched if there are `directions`, and rounded if they go `in_bytes`.
    """

    shift: Shift
    dtype: np.dtype[Any]
    in_bytes: bool = False
    directions: Directions | None = None

    @property
    def width(self) -> int:
        return len(self.directions.strips) * MAX_LANES if self.directions else len(self.shift.origin)

    @property
    def row_bytes(self) -> int:
        return self.width * (1 if self.in_bytes else self.dtype.itemsize) + 6 * self.dtype.itemsize

    @property
    def pair_cost(self) -> float:
        size = self.dtype.itemsize
        products = cost_of_byte_products(self.width) if self.in_bytes else cost_of_products(self.width, size)
        return products + cost_of_products(_COMPARING_WORK, size)

    @property
    def row_cost(self) -> float:
        """To encode one."""
        work = _ENCODING_WORK + (self.width if self.directions else 0)
        return 30 + cost_of_products(work * len(self.shift.origin), self.dtype.itemsize)

    def __call__(self, rows: DenseRows, with_reals: bool = False) -> Codes:
        """`with_reals` keeps the shifted rows even beside bytes."""
        (n, d), origin = rows.shape, self.shift.origin
        assert d == len(origin)
        codes = self._empty_codes(n, with_reals)
        is_plain = isinstance(rows, np.ndarray) and rows.flags.c_contiguous
        is_direct = is_plain and not self.shift.gulfs and rows.dtype == origin.dtype == self.dtype

        def encode(part: slice) -> None:
            own = some_codes(codes, part)
            if is_direct:
                return encode_rows(rows[part], origin, self.directions, own)
            for block in slices_of(len(own.halves), max(_BLOCK_VALUES // d, 64)):
                shifted = self.shifted(rows[part.start + block.start : part.start + block.stop])
                encode_rows(shifted, np.zeros(d, self.dtype), self.directions, some_codes(own, block))

        run_each(encode, row_ranges(n, self.row_cost))
        return codes

    def shifted(self, rows: Array) -> Array:
        return self.shift(rows, self.dtype)

    def empty_tiles(self, n: int, with_reals: bool = False) -> CodeTiles:
        """With lanes for n rows. A spare cache line spreads a tile's columns over the sets of the cache."""
        count, lanes = -(-n // MAX_WIDE), MAX_WIDE + MAX_LANES
        halves, errors, steps = aligned_zeros((3, count * MAX_WIDE), self.dtype)
        reals = aligned_zeros((count, self._n_reals(with_reals), lanes), self.dtype)
        words = aligned_zeros((count, self._n_words, lanes), np.int32)
        return CodeTiles(halves, errors, reals, words, steps)

    def tiles(self, codes: Codes, picks: Array) -> CodeTiles:
        tiles = self.empty_tiles(len(picks))
        put_in_lanes(codes, picks, tiles)
        return tiles

    def originals(self, queries: Array, points: Array) -> Originals:
        assert queries.dtype == points.dtype and queries.shape[1] == points.shape[1]
        d = points.shape[1]
        none = np.empty((0, d), np.float64 if points.dtype == self.dtype else self.dtype)
        if points.dtype == self.dtype:
            return Originals(queries, points, none, none, d)
        return Originals(none, none, queries, points, d)

    def spare_row(self) -> Array:
        """For `quick_square`."""
        return aligned_zeros(round_up(len(self.shift.origin), MAX_LANES), self.dtype)

    @property
    def _n_words(self) -> int:
        return -(-self.width // 4) if self.in_bytes else 0

    def _n_reals(self, with_reals: bool) -> int:
        return self.width if with_reals or not self.in_bytes else 0

    def _empty_codes(self, n: int, with_reals: bool) -> Codes:
        require_memory(n * self.row_bytes, "A working copy of X", "use fewer rows, or float32")
        halves, errors, steps = np.zeros((3, n), self.dtype)
        # After the codes come the sums that `dot_bytes` needs, and room for the end of a vector.
        trailer = -(-self._n_words // RUN_WORDS) + 2 if self.in_bytes else 0
        words = np.empty((n, self._n_words + trailer), np.int32)
        reals = np.empty((n, self._n_reals(with_reals)), self.dtype)
        blur = 2 * (len(self.shift.origin) + 6) * float(np.finfo(self.dtype).eps)
        trusted = -1.0 if self.directions else self.shift.reach if self.shift.gulfs else math.inf
        return Codes(halves, errors, reals, words, steps, blur, trusted)


def some_codes(codes: Codes, rows: slice | Array) -> Codes:
    halves, errors, reals, words, steps, blur, trusted = codes
    return Codes(halves[rows], errors[rows], reals[rows], words[rows], steps[rows], blur, trusted)
