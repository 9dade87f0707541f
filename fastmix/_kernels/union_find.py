"""Disjoint sets that several threads may join at once.

A parent is always lower than its child, so a stale read only finds an older ancestor, and each
set's root ends up as its lowest member whatever the order of the joins.
"""

from .language import *


@inline
def find(parents: Indices, i: int) -> int:
    parent = parents[i]
    while parent != i:
        grandparent = parents[parent]
        if grandparent == parent:
            return parent
        parents[i] = grandparent
        i, parent = grandparent, parents[grandparent]
    return i


@inline
def join(parents: Indices, a: int, b: int) -> bool:
    """Put a and b in one set, and say whether they had been apart."""
    while True:
        a, b = find(parents, a), find(parents, b)
        if a == b:
            return False
        if replace_if(parents, max(a, b), max(a, b), min(a, b)):
            return True


@inline
def all_in_set(parents: Indices, start: int, stop: int, root: int) -> bool:
    for i in range(start, stop):
        if find(parents, i) != root:
            return False
    return True


@kernel
def join_pairs(parents: Indices, first: Indices, second: Indices) -> None:
    for p in range(len(first)):
        join(parents, first[p], second[p])


@kernel
def mark_joining_pairs(parents: Indices, first: Indices, second: Indices, joins: Flags) -> None:
    """Join the pairs in order, and mark those that were still apart."""
    for p in range(len(first)):
        joins[p] = join(parents, first[p], second[p])


@kernel
def point_at_roots(parents: Indices) -> None:
    for i in range(len(parents)):
        parents[i] = parents[parents[i]]


@kernel
def number_groups(groups: Indices, numbers: Labels, labels: Labels) -> int:
    """Label groups 0, 1, ... in order of first appearance, and count them. `numbers` starts at -1."""
    count = 0
    for i in range(len(groups)):
        if numbers[groups[i]] < 0:
            numbers[groups[i]] = count
            count += 1
        labels[i] = numbers[groups[i]]
    return count
