"""Check what `init` asks for, and draw it."""

from typing import Any

from ..._geometry.metrics import unit_rows
from ..._runtime.buffers import Array
from ..._runtime.frames import Names, aligned, matching_order, names_of
from ..._runtime.options import Random, as_choice
from ..._runtime.sparse import SparseRows
from ..points import Points, as_centers, dense
from .draws import draw_by_weight, padded, random_rows
from .plusplus import plusplus
from .pooled import pooled_seeds, seeds_by_pools


def as_start(init: Any, k: int, X: Points, names: Names, sphere: bool = False) -> str | Array:
    """`init` as the name of a way to draw centres, or as the centres themselves."""
    if isinstance(init, str):
        return as_choice(init, "init", ("k-means++", "random"))
    centers = as_centers(centers_for(names, init), "init", features=X.shape[1], dtype=X.dtype)
    if len(centers) != k:
        raise ValueError(f"init has {len(centers)} centers, but k={k}")
    return unit_rows(centers, "init") if sphere else centers


def centers_for(names: Names, init: Any) -> Any:
    """The centres of a result, or of a frame or array, with their columns in the order of `names`."""
    if not hasattr(init, "centers") or hasattr(init, "columns"):
        return aligned(init, names, "init")
    order = matching_order(names_of(init), names, "init")
    return init.centers if order is None else init.centers[:, order]


def draw_start(start: str | Array, X: Points, weights: Array | None, k: int, rng: Random) -> Array:
    if not isinstance(start, str):
        return start
    if start == "random":
        return dense(X[random_rows(len(X), weights, k, rng)])
    if not isinstance(X, SparseRows) and seeds_by_pools(X, k):
        seeds = pooled_seeds(X, weights, k, int(draw_by_weight(len(X), weights, 1, rng)[0]), rng)
    else:
        seeds = plusplus(X, weights, k, rng)
    return dense(X[padded(seeds, k, len(X))])
