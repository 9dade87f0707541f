"""The floor under a Gaussian mixture's covariances. docs/mixtures/gaussian.md gives the rule.

It is no term that is added to every variance, and so it cannot swamp a thin direction. It is a least
value for each column's variance given the columns before it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_number
from ..rows import Rows
from ..source import SKETCH_ROWS, Columns, LocalSource, Source
from .kernels.small_em import Floor
from .model import GaussianModel
from .passes.dense import whole_stats
from .stats import GaussianStats
from .structures import STRUCTURES, Floored, Structure

# A column that others determine keeps this share of its spread. That is far above rounding, and
# the same for every component and fit, so that such a column favours none of them.
_DEPENDENT_SHARE = 1e-8
# And at least this many times what rounding would leave it, which differs from component to component.
_ABOVE_ROUNDING = 100
# A variance within this factor of the floor is the floor's.
_MARGIN = 2
_MATRIX = STRUCTURES["full"]


class Dependence(NamedTuple):
    """The `columns` that the ones before them determine, and the `least` variance that each is given.

    It is `by_chance` if there are too few distinct rows to span the columns.
    """

    columns: Array
    least: Array
    by_chance: bool = False


def as_reg_covar(reg_covar: Any) -> float:
    """What is added to every variance."""
    if isinstance(reg_covar, str):
        as_choice(reg_covar, "reg_covar, if not a number,", ("auto",))
        return 0.0
    return as_number(reg_covar, "reg_covar")


def floor_for(structure: Structure, columns: Columns, added: float = 0.0) -> Floor:
    least = structure.least_variances(columns)
    rounding = max(1e-13, 2e-15 * len(least))
    # Where the caller adds a term of their own, that is all that a constant column gets.
    return Floor(added, np.minimum(least, added / 2) if added else least, rounding)


def just_above(floor: Floor) -> Floor:
    """What raises every variance that the floor has raised."""
    return floor._replace(least=_MARGIN * floor.least, noise=_MARGIN * floor.noise)


def under_dependence(floor: Floor, dependence: Dependence) -> Floor:
    return floor._replace(least=np.maximum(floor.least, dependence.least))


def apply_floor(floor: Floor, structure: Structure, estimates: Array) -> tuple[Array, Floored]:
    """A floored copy of the distinct covariances, and their factors."""
    distinct = estimates.copy()
    if floor.added:
        structure.variances(distinct)[:] += floor.added
    return distinct, structure.raise_to(floor, distinct)


def without_rounding(structure: Structure, distinct: Array, means: Array, epsilon: float) -> Array:
    """A copy without the variance that rounding cells near these means may have given them."""
    bare, squares = distinct.copy(), means**2
    variances = structure.variances(bare)
    squares = squares if len(bare) == len(means) else squares.max(axis=0)
    variances -= np.minimum(epsilon**2 / 6 * (squares + variances), variances)
    return bare


def floor_of_stats(stats: GaussianStats, added: float) -> Floor:
    """For an M-step outside any fit, which has only these statistics to tell dependent columns by."""
    structure, columns = stats._structure, stats._columns
    floor = floor_for(structure, columns, added)
    if structure.diagonal:
        return floor
    within = stats.scatter.sum(axis=0, keepdims=True) / stats.counts.sum()
    dependence = _dependence_within(within, columns, added)
    if dependence.columns.any():
        dependence = _confirmed(dependence, stats._of_all(), columns)
    return under_dependence(floor, dependence)


def dependence_in(source: Source, structure: Structure, added: float) -> Dependence:
    """It is settled before a fit, so that the floor stays put. Only complete rows can show it."""
    if structure.diagonal or len(source.columns.means) == 1:
        return _no_dependence(source)
    return (
        source.derived(_dependence_in, added)
        if isinstance(source, LocalSource)
        else _dependence_in(source, added)
    )


def _no_dependence(source: Source) -> Dependence:
    d = len(source.columns.means)
    return Dependence(np.zeros(d, bool), np.zeros(d))


def _dependence_in(source: Source, added: float) -> Dependence:
    columns, d, none = source.columns, len(source.columns.means), _no_dependence(source)
    has_gaps = source.rows is not None and source.rows.patterns is not None
    if source.rows and has_gaps:
        source = LocalSource(Rows(source.rows.complete))
    sketch = source.sketch(max(SKETCH_ROWS, 2 * d))
    if len(sketch) < 2:
        return none
    dependence = _dependence_within(_among_neighbors(sketch, columns), columns, added)
    if not dependence.columns.any():
        return none
    if len(sketch) < source.tally.n_rows:
        anywhere = GaussianModel._unchecked(
            np.ones(1), sketch[:1], np.diag(columns.variances + 1e-30)[None], "full"
        )
        dependence = _confirmed(dependence, source.expect(anywhere)[0], columns)
    rank = int(np.count_nonzero(~columns.constant & ~dependence.columns))
    if dependence.columns.any() and len(np.unique(source.sketch(64 * (rank + 2)), axis=0)) <= rank + 1:
        return none if has_gaps else dependence._replace(by_chance=True)
    return dependence


def _among_neighbors(X: Array, columns: Columns) -> Array:
    """A covariance (1, d, d) that is flat just where the rows are, however far apart their groups lie.

    It is of the steps from each row to the next, with the long ones cut down. That leaves their span as it
    is, where a plain covariance would lose all but the longest direction in rounding.
    """
    deviations = np.sqrt(columns.spreads) + 1e-300
    X = X[X[:, (np.sqrt(columns.variances) / deviations).argmax()].argsort()]
    steps = X[1:] - X[:-1]
    shrinking = 1 / np.maximum((np.abs(steps) / deviations).max(axis=1, keepdims=True) / 4, 1)
    steps *= shrinking
    sizes = np.sqrt((((np.abs(X[1:]) + np.abs(X[:-1])) * shrinking / 2) ** 2).mean(axis=0, keepdims=True))
    # BLAS would leave its threads spinning, in the way of the first passes.
    whole = whole_stats(Rows(steps), _MATRIX)
    squares = whole.scatter / len(steps) + _MATRIX.squares(whole.means)
    return without_rounding(_MATRIX, squares / 2, sizes, columns.epsilon)


def _dependence_within(covariance: Array, columns: Columns, added: float) -> Dependence:
    floored = _MATRIX.raise_to(just_above(floor_for(_MATRIX, columns)), covariance)
    dependent = floored.raised[0] & ~columns.constant
    rounding = floored.factors.whitenings[0].diagonal() ** -2.0
    least = np.maximum(_DEPENDENT_SHARE * columns.spreads, _ABOVE_ROUNDING * rounding) * dependent
    # A term that the caller adds is enough, unless it is lost in rounding.
    return Dependence(dependent, least * (added < rounding))


def _confirmed(dependence: Dependence, whole: GaussianStats, columns: Columns) -> Dependence:
    """With only those columns that are also flat in all the rows, as one component."""
    bare = without_rounding(_MATRIX, whole.scatter / whole.counts[0], whole.means, columns.epsilon)
    flat = _MATRIX.raise_to(just_above(floor_for(_MATRIX, columns)), bare).raised[0]
    return Dependence(dependence.columns & flat, dependence.least * flat)
