"""The floor under a Gaussian mixture's covariances. docs/mixtures.md gives the rule.

It is no term that is added to every variance, and so it cannot swamp a thin direction. It is a least
value for each column's variance given the columns before it.
"""

from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_choice, as_number
from ..source import Columns
from .kernels.small_em import Floor
from .stats import GaussianStats
from .structures import Floored, Structure

# A column that others determine keeps this share of its variance. That is far above rounding, and
# the same for every component and fit, so that such a column favours none of them.
DEPENDENT_SHARE = 1e-8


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


def dependent_columns(stats: GaussianStats, floor: Floor) -> Array:
    """Which columns the ones before them determine, over all the rows behind these statistics."""
    whole = stats._of_all()
    return stats._structure.raise_to(floor, stats._structure.estimate(whole.counts, whole.scatter)).raised[0]


def with_dependent_columns(floor: Floor, stats: GaussianStats, flat: Array) -> Floor:
    """A higher floor for the dependent ones among the columns that are `flat` in every component."""
    least = DEPENDENT_SHARE * stats._columns.variances * (flat & dependent_columns(stats, floor))
    return floor._replace(least=np.maximum(floor.least, least))


def apply_floor(floor: Floor, estimates: Array, stats: GaussianStats) -> tuple[Array, Floored, Floor]:
    """The floored `estimates` from `stats`, their factors, and the floor that was used in the end."""
    structure = stats._structure

    def floored_by(floor: Floor) -> tuple[Array, Floored, Floor]:
        distinct = estimates.copy()
        if floor.added:
            structure.variances(distinct)[:] += floor.added
        return distinct, structure.raise_to(floor, distinct), floor

    result = _, floored, _ = floored_by(floor)
    if structure.diagonal or not (flat := np.asarray(floored.raised.all(axis=0))).any():
        return result
    higher = with_dependent_columns(floor, stats, flat)
    return floored_by(higher) if (higher.least > floor.least).any() else result
