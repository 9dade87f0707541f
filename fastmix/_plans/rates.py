"""The rates of a typical core, by which costs are estimated. A cost is in nanoseconds.

They are fixed, and not measured, since costs cut rows into ranges and so decide the order of sums.
"""

# In bytes a nanosecond: of reals that are multiplied and added in a register tile, and of rows that come
# from memory.
_MULTIPLYING, _FETCHING = 140, 8


def cost_of_products(count: float, itemsize: int) -> float:
    """Of so many multiply-adds, as in a matrix product."""
    return count * itemsize / _MULTIPLYING


def cost_of_byte_products(count: float) -> float:
    """On a CPU that has instructions for them."""
    return cost_of_products(count, 1) * 1.2


def cost_of_squares(count: float, itemsize: int) -> float:
    """Of so many squared differences, each of which takes two instructions."""
    return cost_of_products(2 * count, itemsize)


def cost_of_fetching(count: float, itemsize: int) -> float:
    """Of so many reals that are not in cache."""
    return count * itemsize / _FETCHING
