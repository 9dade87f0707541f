"""Classification by the votes of the nearest rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._geometry.gower import GowerScale
from .._runtime.buffers import Array
from .._runtime.inputs import as_classes
from .._runtime.machine import require_memory
from .._runtime.options import as_choice, as_number
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .lookups import as_lookup
from .queries import nearest


@public_result
class Classified(Result):
    """The winning `labels` (m,), the sorted `classes` (c,), and each one's share of the vote in
    `probabilities` (m, c)."""

    labels: Array
    classes: Array
    probabilities: Array


@job
def knn_classify(
    X: Any,
    y: Any,
    queries: Any,
    k: int,
    *,
    weights: str = "uniform",
    class_weight: str | Mapping[Any, float] | None = None,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    algorithm: str = "auto",
) -> Classified:
    """Label each query by the vote of its k nearest rows. A tie goes to the class that sorts first.

    Parameters
    ----------
    y : array_like of shape (n,)
        The class of each row of X: numbers or strings.
    weights : {"uniform", "distance"}
        "distance" weighs a vote by 1 / distance; rows at distance 0 then vote alone.
    class_weight : "balanced" or mapping, optional
        A positive factor on the votes for each class. "balanced" is 1 / the size of the class.
    X, queries, k, metric, p, alpha, algorithm
        As for `knn`. With `queries=None`, each row is classified by the others.
    """
    by_distance = as_choice(weights, "weights", ("uniform", "distance")) == "distance"
    lookup = as_lookup(X, queries, metric, p, alpha, algorithm)
    classes, codes = as_classes(y, "y", lookup.n)
    factors = _class_factors(class_weight, classes, codes)
    require_memory(16 * lookup.m * len(classes), "The table of probabilities", "query in pieces")
    neighbors = nearest(lookup, k)
    cells = codes[neighbors.indices] + len(classes) * np.arange(lookup.m)[:, None]
    votes = _closeness(neighbors.distances).ravel() if by_distance else None
    tally = np.bincount(cells.ravel(), votes, lookup.m * len(classes)).reshape(-1, len(classes)) * factors
    return Classified(classes[tally.argmax(axis=1)], classes, tally / tally.sum(axis=1, keepdims=True))


def _closeness(distances: Array) -> Array:
    """1 / distance, relative to the nearest, so that neither 0 nor infinity needs care."""
    least = distances[:, :1].astype(np.float64)
    return np.divide(least, distances, out=np.ones(distances.shape), where=distances > least)


def _class_factors(class_weight: Any, classes: Array, codes: Array) -> Array:
    if class_weight is None:
        return np.ones(len(classes))
    if not isinstance(class_weight, Mapping):
        as_choice(class_weight, "class_weight, if not a mapping,", ("balanced",))
        return 1 / np.bincount(codes)
    if unknown := set(class_weight) - set(classes.tolist()):
        raise ValueError(f"class_weight names {unknown.pop()!r}, which is not a class in y")
    return np.array(
        [as_number(class_weight.get(c, 1), f"class_weight[{c!r}]", strict=True) for c in classes.tolist()]
    )
