"""The change in cost of every swap, kept up to date by the points whose medoids have changed.

A point's row of distances is also its distance to every candidate, so candidates fill the lanes.

M. Resende and R. Werneck, "A fast swap-based local search procedure for location problems", Annals of
Operations Research, 2007.
"""

from typing import NamedTuple

from ..._geometry.kernels.audit import Audit, audit_cells, close_row
from ..._kernels.blocks import load_padded
from ..._kernels.language import *


class Accounts(NamedTuple):
    """Putting candidate c in slot m changes the cost by losses[m, c] + gains[c]. Both are padded."""

    losses: DoubleMatrix
    gains: Doubles


class Entries(NamedTuple):
    """Each point's nearest slot, and its distances to its two nearest medoids."""

    nearest: Labels
    to_nearest: Vector
    to_second: Vector


@inline
def _loss_and_gain(distances: Vec, to_nearest: Vec, to_second: Vec, weight: Vec) -> tuple[Vec, Vec]:
    change = minimum(distances, to_second) - to_nearest
    return maximum(change, 0.0) * weight, minimum(change, 0.0) * weight


@kernel
def book(
    matrix: Matrix,
    rows: Indices,
    points: Indices,
    start: int,
    stop: int,
    weights: Doubles,
    old: Entries | None,
    new: Entries,
    accounts: Accounts,
    audit: Audit | None,
) -> None:
    """For candidates start to stop, enter the `points`, whose distances are those `rows` of the matrix.

    Their `old` entries are taken out. `start` is a multiple of MAX_LANES.
    """
    for p in range(len(points)):
        o, row, ahead = points[p], matrix[rows[p]][:stop], matrix[rows[min(p + 1, len(points) - 1)]]
        losses, old_losses = (
            accounts.losses[new.nearest[o]],
            accounts.losses[old.nearest[o] if old is not None else 0],
        )
        weight, probe = splat(weights[o]), splat(0.0 if audit is None else audit.probes[o])
        to_nearest, to_second = splat(new.to_nearest[o]), splat(new.to_second[o])
        old_nearest = old_second = product = low = high = splat(0.0)
        if old is not None:
            old_nearest, old_second = splat(old.to_nearest[o]), splat(old.to_second[o])
        # One loop, so that all its work hides behind the wait for memory.
        for c in range(start, stop, LANES):
            prefetch(ahead, c)
            distances = load_padded(row, c)
            loss, gain = _loss_and_gain(distances, to_nearest, to_second, weight)
            add_to(losses, c, loss)
            add_to(accounts.gains, c, gain)
            if old is not None:
                loss, gain = _loss_and_gain(distances, old_nearest, old_second, -weight)
                add_to(old_losses, c, loss)
                add_to(accounts.gains, c, gain)
            if audit is not None:
                product, low, high = audit_cells(distances, probe, c, audit, product, low, high)
        if audit is not None:
            close_row(o, audit, product, low, high)
