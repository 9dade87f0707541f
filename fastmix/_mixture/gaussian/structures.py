"""The structures that a Gaussian mixture's covariances can have, a class for each.

A structure works on its *distinct* covariances: one for each component, or one that all share. Each
is a matrix (d, d) or, if the structure is diagonal, a vector of variances (d,).
"""

import abc
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_choice
from ..._runtime.pool import row_ranges, run_each
from ..source import Columns
from .kernels.cholesky import floor_each, whiten_each
from .kernels.constraints import EQUAL, UPRIGHT, VARIABLE, Constraint
from .kernels.small_em import Floor, Pooling

# A collapsed component keeps this share of its column's spread, which swamps nothing real.
_COLLAPSED_SHARE = 1e-20
# With less of the whole variance than this, squared distances would overflow.
_FINITE_SHARE_32, _FINITE_SHARE_64 = 1e-32, 1e-280
# A constant column has only its value to give it a scale, and gets this share of the square.
_CONSTANT_SHARE = 1e-6
_SMALLEST_VARIANCE = 1e-300
_ORIENTATIONS = {"I": UPRIGHT, "E": EQUAL, "V": VARIABLE}


class ScalePrior(Protocol):
    """What an M-step needs of a `GaussianPrior`."""

    @property
    def scale(self) -> Any: ...
    @property
    def _rows_for_scale(self) -> float: ...
    @property
    def _rows_for_mean(self) -> float: ...


class Factors(NamedTuple):
    """As `Gaussians` takes them. A log determinant is NaN if there is no factor."""

    whitenings: Array
    log_determinants: Array


class Floored(NamedTuple):
    """The `factors` of floored covariances, and for each one's columns whether the floor `raised` it."""

    factors: Factors
    raised: Array


def per_component(values: Array, like: Array) -> Array:
    """k numbers, shaped to broadcast over `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


class Structure(abc.ABC):
    """Owns a structure's layout, parameter count, M-step, prior, floor and test of collapse."""

    # mclust's name for it, which all its other names share.
    code: str
    diagonal: ClassVar[bool]
    shared: ClassVar[bool] = False
    # How the kernel of small fits makes this M-step; None if it cannot.
    pooling: ClassVar[Pooling | None] = None
    # What ties the covariances to each other, after `estimate` has given each component its own.
    constraint: Constraint | None = None

    def __init__(self, name: str) -> None:
        self.name = name

    @abc.abstractmethod
    def shape(self, k: int, d: int) -> tuple[int, ...]:
        """Of a model's `covariances`."""

    @abc.abstractmethod
    def n_parameters(self, k: int, d: int) -> int: ...

    @property
    def plain(self) -> "Structure":
        """That of the same layout, with no constraint."""
        return next(STRUCTURES[name] for name in COVARIANCES if isinstance(self, type(STRUCTURES[name])))

    def distinct(self, covariances: Array, d: int) -> Array:
        """The distinct covariances, from a model's."""
        return covariances

    def packed(self, distinct: Array) -> Array:
        """A model's covariances, from the distinct ones."""
        return distinct

    @abc.abstractmethod
    def squares(self, offsets: Array) -> Array:
        """Each row's outer product with itself, or only the diagonal of that."""

    @abc.abstractmethod
    def variances(self, distinct: Array) -> Array:
        """A view of the diagonals."""

    @abc.abstractmethod
    def restricted(self, matrix: Array) -> Array:
        """The likeliest distinct covariance for rows that have this covariance matrix."""

    def in_columns(self, stack: Array, order: list[int]) -> Array:
        """Covariances or scatters, for the columns in this order."""
        return stack[:, order] if self.diagonal else stack[:, order][:, :, order]

    def pooled(self, counts: Array, scatter: Array) -> tuple[Array, Array]:
        """The weight and scatter behind each distinct covariance, from those of each component."""
        return counts, scatter

    def estimate(self, counts: Array, scatter: Array, prior: ScalePrior | None = None) -> Array:
        """The M-step: the likeliest distinct covariances, or under a prior the most probable ones."""
        counts, scatter = self.pooled(counts + prior._rows_for_mean if prior else counts, scatter)
        if prior:
            counts, scatter = counts + prior._rows_for_scale, scatter + self.restricted(prior.scale)
        return scatter / per_component(np.maximum(counts, 1e-300), scatter)

    def least_variances(self, columns: Columns) -> Array:
        """What the floor leaves a column that has no spread in a component."""
        squares = np.where(columns.means == 0, 1, columns.means**2)
        finite = (_FINITE_SHARE_32 if columns.epsilon > 1e-10 else _FINITE_SHARE_64) * columns.variances
        collapsed = np.maximum(_COLLAPSED_SHARE * columns.spreads, finite)
        least = np.where(columns.constant, _CONSTANT_SHARE * squares, collapsed)
        return np.maximum(least, _SMALLEST_VARIANCE)

    @abc.abstractmethod
    def factors(self, distinct: Array) -> Factors: ...

    @abc.abstractmethod
    def raise_to(self, floor: Floor, distinct: Array) -> Floored:
        """Raise the covariances, in place, wherever they are below `floor.least` or lost in rounding."""

    @abc.abstractmethod
    def columns_behind(self, floored: Floored, distinct: Array, which: int, column: int) -> Array:
        """The columns that have a part in the flat direction for which `column` was raised."""

    @abc.abstractmethod
    def fewest_rows(self, d: int) -> int:
        """With fewer, a component has no spread in some direction, whatever its rows are."""

    @abc.abstractmethod
    def squared_distances(self, whitening: Array, offsets: Array) -> Array:
        """Of these offsets (n, d) from a mean, in the deviations of one covariance."""

    @abc.abstractmethod
    def thinnest(self, whitenings: Array, typical: Array) -> Array:
        """For each whitening, its covariance's least variance over `typical`'s in the same direction."""


class _Matrices(Structure):
    diagonal = False

    def squares(self, offsets: Array) -> Array:
        return offsets[:, :, None] * offsets[:, None, :]

    def variances(self, distinct: Array) -> Array:
        return np.einsum("cjj->cj", distinct)

    def restricted(self, matrix: Array) -> Array:
        return matrix

    def factors(self, distinct: Array) -> Factors:
        work = distinct.copy()
        whitenings, logs = np.empty_like(work), np.empty(len(work))
        run_each(lambda part: whiten_each(work[part], whitenings[part], logs[part]), _ranges_of(work))
        return Factors(whitenings, logs)

    def raise_to(self, floor: Floor, distinct: Array) -> Floored:
        count, d = distinct.shape[:2]
        whitenings, logs, raised = np.empty_like(distinct), np.empty(count), np.empty((count, d), bool)

        def run(part: slice) -> None:
            results = whitenings[part], logs[part], raised[part].reshape(-1)
            floor_each(distinct[part], floor.least, floor.noise, np.empty((d, d)), *results)

        run_each(run, _ranges_of(distinct))
        return Floored(Factors(whitenings, logs), raised)

    def columns_behind(self, floored: Floored, distinct: Array, which: int, column: int) -> Array:
        terms = np.abs(floored.factors.whitenings[which, column]) * np.sqrt(distinct[which].diagonal())
        return np.flatnonzero(terms > 1e-3 * terms.max())

    def fewest_rows(self, d: int) -> int:
        return d + 1

    def squared_distances(self, whitening: Array, offsets: Array) -> Array:
        return np.asarray(((offsets @ whitening.T) ** 2).sum(axis=1))

    def thinnest(self, whitenings: Array, typical: Array) -> Array:
        return 1 / np.linalg.eigvalsh(whitenings @ typical @ whitenings.swapaxes(1, 2))[:, -1]


class _Variances(Structure):
    diagonal = True

    def squares(self, offsets: Array) -> Array:
        return offsets**2

    def variances(self, distinct: Array) -> Array:
        return distinct

    def factors(self, distinct: Array) -> Factors:
        variances = np.where(distinct > 0, distinct, np.nan)
        return Factors(1 / np.sqrt(variances)[:, None, :], np.log(variances).sum(axis=1))

    def raise_to(self, floor: Floor, distinct: Array) -> Floored:
        raised = distinct < floor.least
        np.maximum(distinct, floor.least, out=distinct)
        return Floored(self.factors(distinct), raised)

    def columns_behind(self, floored: Floored, distinct: Array, which: int, column: int) -> Array:
        return np.array([column])

    def fewest_rows(self, d: int) -> int:
        return 2

    def squared_distances(self, whitening: Array, offsets: Array) -> Array:
        return np.asarray(((offsets * whitening) ** 2).sum(axis=1))

    def thinnest(self, whitenings: Array, typical: Array) -> Array:
        return 1 / (whitenings[:, 0] ** 2 * typical).max(axis=1)


class Full(_Matrices):
    """A matrix for each component."""

    code = "VVV"
    pooling = Pooling(components=False, columns=False)

    def shape(self, k: int, d: int) -> tuple[int, ...]:
        return k, d, d

    def n_parameters(self, k: int, d: int) -> int:
        return k * d * (d + 1) // 2


class Tied(_Matrices):
    """One matrix for all components."""

    code = "EEE"
    shared = True
    pooling = Pooling(components=True, columns=False)

    def shape(self, k: int, d: int) -> tuple[int, ...]:
        return d, d

    def n_parameters(self, k: int, d: int) -> int:
        return d * (d + 1) // 2

    def distinct(self, covariances: Array, d: int) -> Array:
        return covariances[None]

    def packed(self, distinct: Array) -> Array:
        return distinct[0]

    def pooled(self, counts: Array, scatter: Array) -> tuple[Array, Array]:
        return counts.sum(keepdims=True), scatter.sum(axis=0, keepdims=True)


class Diagonal(_Variances):
    """A variance for each column of each component."""

    code = "VVI"
    pooling = Pooling(components=False, columns=False)

    def shape(self, k: int, d: int) -> tuple[int, ...]:
        return k, d

    def n_parameters(self, k: int, d: int) -> int:
        return k * d

    def restricted(self, matrix: Array) -> Array:
        return matrix.diagonal()


class Spherical(_Variances):
    """One variance for each component."""

    code = "VII"
    pooling = Pooling(components=False, columns=True)

    def shape(self, k: int, d: int) -> tuple[int, ...]:
        return (k,)

    def n_parameters(self, k: int, d: int) -> int:
        return k

    def distinct(self, covariances: Array, d: int) -> Array:
        return np.broadcast_to(covariances[:, None], (len(covariances), d))

    def packed(self, distinct: Array) -> Array:
        return distinct[:, 0].copy()

    def restricted(self, matrix: Array) -> Array:
        return np.full(len(matrix), matrix.diagonal().mean())

    def pooled(self, counts: Array, scatter: Array) -> tuple[Array, Array]:
        return counts, scatter.mean(axis=1, keepdims=True).repeat(scatter.shape[1], axis=1)

    def least_variances(self, columns: Columns) -> Array:
        least, varied = super().least_variances(columns), ~columns.constant
        return np.full(len(least), (least[varied] if varied.any() else least).mean())


class _Constrained(Structure):
    """Write a covariance as volume * axes' diag(shape) axes, where the shape's product is 1. The three
    letters of the name say whether each of those is Equal in all components, Variable, or the Identity.

    The layout, floor and `estimate` are those of the plain structure that it narrows.
    """

    def __init__(self, name: str) -> None:
        self.name, self.code = name, name.ljust(3, "I")
        volume, shape, orientation = tuple(self.code)
        self.constraint = Constraint(volume == "E", shape != "V", _ORIENTATIONS[orientation])

    def n_parameters(self, k: int, d: int) -> int:
        copies, each = {"I": 0, "E": 1, "V": k}, (1, d - 1, d * (d - 1) // 2)
        return sum(copies[letter] * count for letter, count in zip(self.code, each, strict=True))


class ConstrainedFull(_Constrained, Full):
    pass


class ConstrainedDiagonal(_Constrained, Diagonal):
    pass


class ConstrainedSpherical(_Constrained, Spherical):
    pass


_KINDS: dict[type[Structure], str] = {
    Full: "full VVV",
    Tied: "tied EEE",
    Diagonal: "diag VVI",
    Spherical: "spherical VII V",
    ConstrainedSpherical: "EII E",
    ConstrainedDiagonal: "EEI VEI EVI",
    ConstrainedFull: "VEE EVE VVE EEV VEV EVV",
}
STRUCTURES = {name: kind(name) for kind, names in _KINDS.items() for name in names.split()}
COVARIANCES = ("full", "tied", "diag", "spherical")
# In one column, only the volume is left to be Equal or Variable.
ONE_COLUMN_NAMES = ("E", "V")
MCLUST_NAMES = (
    "EII",
    "VII",
    "EEI",
    "VEI",
    "EVI",
    "VVI",
    "EEE",
    "VEE",
    "EVE",
    "VVE",
    "EEV",
    "VEV",
    "EVV",
    "VVV",
)


def as_structure(covariance: str, name: str = "covariance") -> Structure:
    return STRUCTURES[as_choice(covariance, name, (*COVARIANCES, *MCLUST_NAMES, *ONE_COLUMN_NAMES))]


def _ranges_of(matrices: Array) -> list[slice]:
    d = matrices.shape[1]
    return row_ranges(len(matrices), 0.01 * d**3 + 2 * d * d, 1)
