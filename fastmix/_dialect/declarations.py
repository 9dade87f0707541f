"""The dialect's decorators, types, constants and primitives.

Python never runs the body of a kernel. `lowering` reads its source and types each call from the
declarations here; each backend implements them. A scalar is always an int64
or a float64, whatever array it was read from. Vector lanes are *real*: the dtype of the data.
"""

# mypy: disable-error-code="empty-body"

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast

from .functions import Function, TargetConstant
from .kinds import OUTPUT

if TYPE_CHECKING:
    from typing import Self

    from numpy.typing import NDArray

_F = TypeVar("_F", bound=Callable[..., Any])
_A = TypeVar("_A")


def helper(function: _F) -> _F:
    """Mark a function that kernels call, and that is large enough to be worth a call."""
    return cast(_F, Function(function, "helper"))


def inline(function: _F) -> _F:
    """Mark a function that is always expanded in its caller, so vectors stay in registers."""
    return cast(_F, Function(function, "inline"))


def _primitive(function: _F) -> _F:
    return cast(_F, Function(function, "primitive"))


# C-contiguous arrays. The first three are float32 or float64, the same throughout one call.
Vector = Annotated["NDArray[Any]", "real1"]
Matrix = Annotated["NDArray[Any]", "real2"]
Stack = Annotated["NDArray[Any]", "real3"]
Doubles = Annotated["NDArray[Any]", "double1"]
DoubleMatrix = Annotated["NDArray[Any]", "double2"]
DoubleStack = Annotated["NDArray[Any]", "double3"]
Labels = Annotated["NDArray[Any]", "label1"]  # int32
LabelMatrix = Annotated["NDArray[Any]", "label2"]
LabelStack = Annotated["NDArray[Any]", "label3"]
Indices = Annotated["NDArray[Any]", "index1"]  # int64
IndexMatrix = Annotated["NDArray[Any]", "index2"]
Flags = Annotated["NDArray[Any]", "flag1"]  # bool
# An array of the user's that a guarded kernel writes to.
Out = Annotated[_A, OUTPUT]

LANES = cast(int, TargetConstant("LANES"))  # in a Vec; divides MAX_LANES
WIDE = cast(int, TargetConstant("WIDE"))  # lanes in a Wide; divides MAX_WIDE
LINE = cast(int, TargetConstant("LINE"))  # reals in a cache line
SINGLE = cast(bool, TargetConstant("SINGLE"))  # whether reals are float32
EPSILON = cast(float, TargetConstant("EPSILON"))  # the gap between 1 and the next real
TINY = cast(float, TargetConstant("TINY"))  # the smallest normal real

# Drivers pad their buffers to multiples of these, and so never need to know the CPU.
MAX_LANES = 16
MAX_WIDE = 64
# See `dot_bytes`. A pair of its products then fits in 16 bits.
BYTE_BIAS = 90
RUN_WORDS = 16


class Mask:
    """A truth value per lane, from comparing vectors."""

    kinds = ("vecmask", "widemask")

    if TYPE_CHECKING:

        def __and__(self, other: "Mask") -> "Mask": ...
        def __or__(self, other: "Mask") -> "Mask": ...


class _Arithmetic:
    """Operators work lane by lane, round once each, and spread a scalar over all lanes."""

    if TYPE_CHECKING:

        def __add__(self, other: Self | float) -> Self: ...
        def __sub__(self, other: Self | float) -> Self: ...
        def __mul__(self, other: Self | float) -> Self: ...
        def __truediv__(self, other: Self | float) -> Self: ...
        def __radd__(self, other: float) -> Self: ...
        def __rsub__(self, other: float) -> Self: ...
        def __rmul__(self, other: float) -> Self: ...
        def __rtruediv__(self, other: float) -> Self: ...
        def __neg__(self) -> Self: ...
        def __abs__(self) -> Self: ...
        def __lt__(self, other: Self | float) -> Mask: ...
        def __le__(self, other: Self | float) -> Mask: ...
        def __gt__(self, other: Self | float) -> Mask: ...
        def __ge__(self, other: Self | float) -> Mask: ...
        def __eq__(self, other: Self | float) -> Mask: ...  # type: ignore[override]
        def __ne__(self, other: Self | float) -> Mask: ...  # type: ignore[override]


class Vec(_Arithmetic):
    """One vector register: LANES reals."""

    kinds = ("vec",)


class Wide(_Arithmetic):
    """WIDE reals in an eighth of the CPU's vector registers: four of 32, or two of 16."""

    kinds = ("wide",)


# A function annotated with one of these is compiled once for each type that it is called with.
Lanes = TypeVar("Lanes", Vec, Wide)
Number = TypeVar("Number", float, Vec, Wide)


@_primitive
def splat(value: float) -> Vec:
    """`value` in every lane."""


@_primitive
def splat_wide(value: float) -> Wide:
    """`value` in every lane."""


@_primitive
def lane_numbers() -> Vec:
    """0, 1, ..., LANES - 1."""


@_primitive
def lane_numbers_wide() -> Wide:
    """0, 1, ..., WIDE - 1."""


@_primitive
def load(row: Vector | Doubles | Labels, start: int) -> Vec:
    """row[start : start + LANES], converted to real."""


@_primitive
def load_wide(row: Vector | Doubles | Labels, start: int) -> Wide:
    """row[start : start + WIDE], converted to real."""


@_primitive
def load_like(like: Lanes, row: Vector, start: int) -> Lanes:
    """`load` or `load_wide`, whichever gives the type of `like`."""


@_primitive
def load_first(row: Vector, start: int, count: int) -> Vec:
    """Up to `count` values from `start` on, then zeros. Memory past them is not touched."""


@_primitive
def store(row: Vector | Doubles | Labels, start: int, value: Vec | Wide) -> None:
    """Write every lane from `start` on, converted to the row's type."""


@_primitive
def store_first(row: Vector, start: int, count: int, value: Vec) -> None:
    """Write up to `count` lanes from `start` on."""


@_primitive
def add_to(sums: Doubles, start: int, value: Vec | Wide) -> None:
    """Add every lane to `sums` from `start` on, in float64."""


@_primitive
def gather(table: Vector, positions: Labels, start: int) -> Vec:
    """table[positions[start : start + LANES]]."""


@_primitive
def transpose_tile(source: Matrix, i: int, j: int, target: Matrix) -> None:
    """target[j : j + LANES, i : i + LANES] = source[i : i + LANES, j : j + LANES].T"""


@_primitive
def transpose_narrow(source: Matrix, i: int, target: Matrix) -> None:
    """target[:d, i : i + LANES] = source[i : i + LANES].T, for a source of d <= LANES columns."""


@_primitive
def even_lanes(early: Vec, late: Vec) -> Vec:
    """Lanes 0, 2, 4, ... of the two, laid end to end."""


@_primitive
def odd_lanes(early: Vec, late: Vec) -> Vec:
    """Lanes 1, 3, 5, ... likewise."""


@_primitive
def store_bytes(words: Labels, start: int, value: Vec) -> None:
    """Write the lanes, which are whole numbers from -128 to 127, from byte `start` of `words` on."""


@_primitive
def dot_bytes(block: LabelMatrix, i: int, rows: LabelMatrix, picks: Labels, out: Labels) -> None:
    """Store six Wides of exact dot products: of rows[picks[t]] with the points of `block` from lane i on.

    If there are fewer picks, the last is repeated. A word holds four codes, none beyond BYTE_BIAS in size.
    Rows hold them as signed bytes, and the block's n words a point as unsigned ones, with BYTE_BIAS added.

    The words are cut into runs of RUN_WORDS. A run's low half is the first two bytes of each word, and its
    high half the others. The products of each half must add up to less than 2 ** 15 in size.

    After its n words, a row has what takes the bias out again, which is -BYTE_BIAS times a sum of its codes:
    one word for the whole row, and then one for each run, with the last 16 bits for each half.
    """


@_primitive
def multiplies_bytes() -> bool:
    """Whether the CPU has instructions that make `dot_bytes` quick. It is so only where reals are float32."""


@_primitive
def prefetch(row: Vector | Doubles | Labels | Indices, position: int) -> None:
    """Hint that row[position] should come into the second-level cache. Any position is harmless."""


@_primitive
def flattened(matrix: Matrix) -> Vector:
    """All its rows, end to end."""


@_primitive
def as_stack(doubles: DoubleStack) -> Stack:
    """The same array. It may be read only where reals are float64."""


@_primitive
def stack_in(words: Indices, depth: int, rows: int, columns: int) -> Stack:
    """An array of this shape in the memory of `words`, from its first cache line on."""


@_primitive
def double_stack_in(words: Indices, depth: int, rows: int, columns: int) -> DoubleStack:
    """As `stack_in`."""


@_primitive
def labels_in(words: Indices, length: int) -> Labels:
    """As `stack_in`."""


@_primitive
def require(condition: bool, message: str) -> None:
    """In a guarded kernel: unless the condition holds, stop, and have the call raise ValueError."""


@_primitive
def replace_if(row: Indices, position: int, expected: int, value: int) -> bool:
    """Atomically write `value` if row[position] is still `expected`, and say whether it was."""


@_primitive
def fma(a: Number | float, b: Number | float, c: Number | float) -> Number:
    """a * b + c, rounded once where the CPU can. Compilers fuse nothing else."""


@_primitive
def fnma(a: Number | float, b: Number | float, c: Number | float) -> Number:
    """c - a * b, rounded as `fma` is."""


@_primitive
def sqrt(value: Number) -> Number:
    """The square root, correctly rounded."""


@_primitive
def minimum(a: Number, b: Number | float) -> Number:
    """a where a < b, else b (so b where either is NaN)."""


@_primitive
def maximum(a: Number, b: Number | float) -> Number:
    """a where a > b, else b (so b where either is NaN)."""


@_primitive
def where(mask: Mask, yes: Lanes | float, no: Lanes | float) -> Lanes:
    """`yes` in the lanes that are set, `no` in the others."""


@_primitive
def power_of_two(n: Lanes) -> Lanes:
    """2 ** n, for whole n in the range of normal reals."""


@_primitive
def binary_exponent(value: Lanes) -> Lanes:
    """floor(log2(value)), for positive normal values."""


@_primitive
def total(value: Vec | Wide) -> float:
    """The sum of the lanes, by repeated halving in real precision."""


@_primitive
def smallest(value: Vec | Wide) -> float:
    """The least lane."""


@_primitive
def largest(value: Vec | Wide) -> float:
    """The greatest lane."""


@_primitive
def lane(value: Vec | Wide, position: int) -> float:
    """One lane. To read many, `store` the vector."""


@_primitive
def lane_bits(mask: Mask) -> int:
    """Bit i is lane i, so the result is 0 if no lane is set. It may be negative."""


@_primitive
def count_bits(bits: int) -> int:
    """The number of bits that are set."""


@_primitive
def lowest_bit(bits: int) -> int:
    """The position of the lowest set bit, or 64 if there is none."""


@_primitive
def lanes_where(mask: Mask | int) -> Iterator[int]:
    """For a `for` loop: the positions of the set lanes or bits, in rising order."""


@_primitive
def unrolled(*bounds: int) -> Iterator[int]:
    """`range` with constant bounds, written out by the compiler. Its variable may index a list."""


@_primitive
def to_real(value: float) -> float:
    """`value` rounded as storing it in a real array would."""
