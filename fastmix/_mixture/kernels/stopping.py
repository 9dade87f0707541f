"""When EM has converged.

D. Böhning, E. Dietz, R. Schaub, P. Schlattmann and B. Lindsay, "The distribution of the likelihood
ratio for mixtures of densities from the one-parameter exponential family", Annals of the Institute
of Statistical Mathematics, 1994.
"""

from typing import NamedTuple

from ..._kernels.language import *

# A gain of this share of `least_gain` is rounding, whose trend means nothing.
_NEGLIGIBLE = 1e-2
# The first gains die away fast, and hide the slow trend that matters.
_FEWEST_UPDATES = 5


class Stopping(NamedTuple):
    """Stop when the objective changes by less than `least_gain`: in the last update or, if the rule
    `looks_ahead`, in the latest updates and all that are still to come.

    The latest updates are at least a `cycle` of them, as an accelerated climb has short and long ones.
    """

    least_gain: float
    looks_ahead: bool
    cycle: int = 1


@kernel
def has_settled(history: Doubles, stopping: Stopping) -> bool:
    """Given the objective at the start, and after each of one or more updates."""
    last = len(history) - 1
    change = abs(history[last] - history[last - 1])
    if not stopping.looks_ahead:
        return change < stopping.least_gain
    if change < _NEGLIGIBLE * stopping.least_gain:
        return True
    if last < (_FEWEST_UPDATES if stopping.cycle == 1 else 2 * stopping.cycle):
        return False
    # Spans that grow with the climb see past uneven steps, and wait longer on a plateau.
    span = stopping.cycle * max(1, last // (8 * stopping.cycle))
    gain = history[last] - history[last - span]
    earlier_gain = history[last - span] - history[last - 2 * span]
    if gain < 0:  # Only rounding lowers the objective by so little.
        return -gain < stopping.least_gain
    # Aitken: gains that shrink by a steady rate add up to gain / (1 - rate).
    return gain < earlier_gain and gain < stopping.least_gain * (1 - gain / earlier_gain)
