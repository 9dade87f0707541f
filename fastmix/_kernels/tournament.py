"""Keep track of the least of n keys as they change.

It is a complete binary tree. Node n + i stands for item i, and each node above holds the winner of its two
children, so node 1 holds that of all.
"""

from typing import NamedTuple

from .language import *


class Tournament(NamedTuple):
    """Of equal `keys`, the one with the lower of the `ranks` wins. There are 2 n `winners`."""

    keys: Doubles
    ranks: Indices
    winners: Indices


@inline
def _winner_at(contest: Tournament, node: int) -> int:
    a, b = contest.winners[2 * node], contest.winners[2 * node + 1]
    if contest.keys[a] == contest.keys[b]:
        return b if contest.ranks[b] < contest.ranks[a] else a
    return b if contest.keys[b] < contest.keys[a] else a


@float64_kernel
def play_all(contest: Tournament) -> None:
    n = len(contest.keys)
    for item in range(n):
        contest.winners[n + item] = item
    for node in range(n - 1, 0, -1):
        contest.winners[node] = _winner_at(contest, node)


@helper
def replay(contest: Tournament, item: int) -> None:
    """After the item's key or rank has changed."""
    node = (len(contest.keys) + item) >> 1
    while node > 0:
        winner = _winner_at(contest, node)
        if winner != item and winner == contest.winners[node]:
            return
        contest.winners[node], node = winner, node >> 1
