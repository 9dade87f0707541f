"""Tell which component of one fit is which of another."""

import numpy as np

from ..._runtime.buffers import Array


def best_matching(gains: Array) -> Array:
    """A column for each row of a square table, so that their sum is the greatest.

    Each row in turn takes the shortest path to a free column, under prices that keep all steps positive.
    """
    k, favourites = len(gains), gains.argmax(axis=1)
    if len(set(favourites.tolist())) == k:
        return favourites
    owners, prices = np.full(k, -1), np.zeros(k)
    for row in range(k):
        lengths, sources, is_done = prices - gains[row], np.full(k, -1), np.zeros(k, bool)
        while (owner := owners[column := np.where(is_done, np.inf, lengths).argmin()]) >= 0:
            is_done[column], costs = True, prices - gains[owner]
            onward = lengths[column] + costs - costs[column]
            is_shorter = (onward < lengths) & ~is_done
            lengths[is_shorter], sources[is_shorter] = onward[is_shorter], column
        prices[is_done] += lengths[column] - lengths[is_done]
        while column >= 0:
            before = sources[column]
            owners[column], column = row if before < 0 else owners[before], before
    return owners.argsort()
