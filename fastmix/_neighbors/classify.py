"""Classification by the votes of the nearest rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._geometry.gower.fitting import scale_of
from .._geometry.gower.scale import GowerScale
from .._runtime.buffers import Array
from .._runtime.inputs import as_classes, as_weights
from .._runtime.machine import require_memory
from .._runtime.options import as_choice, as_number
from .._runtime.results import Result, public_result
from .._runtime.settings import job
from .._runtime.summary import size_columns
from .._runtime.summary_table import Table
from .checks import as_lookup
from .index import NeighborIndex
from .voters import Voters, voters


@public_result
class Classified(Result):
    """The classes that `knn_classify` gave to m queries.

    Attributes
    ----------
    labels : ndarray of shape (m,)
        The winning class of each query, as `y` spells it.
    classes : ndarray of shape (c,)
        The distinct classes, sorted. One whose rows all have weight 0 is left out.
    probabilities : ndarray of shape (m, c)
        Each class's share of each query's vote.

    Examples
    --------
    >>> import fastmix as fm
    >>> found = fm.knn_classify([0, 1, 2, 9], ["fig", "fig", "pear", "pear"], [0.5], 3)
    >>> found.classes.tolist(), found.probabilities.round(2).tolist()
    (['fig', 'pear'], [[0.67, 0.33]])
    """

    labels: Array
    classes: Array
    probabilities: Array

    def _headline(self) -> str:
        m, c = self.probabilities.shape
        return f"{m:,} {'query' if m == 1 else 'queries'} in {c:,} {'class' if c == 1 else 'classes'}"

    def _tables(self) -> list[Table]:
        winners, c = self.probabilities.argmax(axis=1), len(self.classes)
        sizes = np.bincount(winners, minlength=c)
        votes = np.bincount(winners, self.probabilities.max(axis=1), c)
        mean_votes = np.divide(votes, sizes, out=np.full(c, np.nan), where=sizes > 0)
        leading = size_columns(sizes, noun="class") | {"class": self.classes, "mean vote": mean_votes}
        return [Table("classes", leading, sizes=sizes, rows_are="classes")]


@job
def knn_classify(
    X: Any,
    y: Any,
    queries: Any,
    k: int,
    *,
    weights: str = "uniform",
    class_weight: str | Mapping[Any, float] | None = None,
    sample_weight: Any = None,
    metric: str | GowerScale | None = None,
    p: float | None = None,
    alpha: float | None = None,
    window: int | None = None,
    algorithm: str = "auto",
) -> Classified:
    """Label each query by the vote of its k nearest rows.

    Use it to carry known classes, or the labels of any clustering, over to new rows. The search is exact.
    Of rows that are equally near, the earlier votes first, and a tied vote goes to the class that sorts
    first.

    Parameters
    ----------
    X : array_like of shape (n, d), or NeighborIndex
        The rows whose classes are known. With `metric="precomputed"`, the distances among them.
    y : array_like of shape (n,)
        The class of each row of X: numbers or strings.
    queries : array_like of shape (m, d), or None
        The rows to classify; with `metric="precomputed"`, their distances (m, n) to the rows of X. None
        classifies each row of X by the others, which is leave-one-out validation.
    k : int
        The number of votes for each query.
    weights : {"uniform", "distance"}, default "uniform"
        "distance" weighs a vote by 1 / distance; rows at distance 0 then vote alone.
    class_weight : "balanced" or mapping, optional
        A positive factor on the votes for each class, which is 1 for a class that the mapping leaves out.
        "balanced" is 1 / the size of the class, or its total `sample_weight`.
    sample_weight : array_like of shape (n,), optional
        How many rows each row of X counts as: 0 deletes it, and an integer repeats it. See the notes.
    metric : str or GowerScale, optional
        Any that `pairwise_distances` takes, or "precomputed". The default is "euclidean", or the index's.
    p : float, optional
        The power of "minkowski"; 2 by default.
    alpha : float, optional
        The order of the "alpha" divergence; 0.5 by default.
    window : int, optional
        Under "dtw", the most steps by which two matched values may be apart. By default there is no limit.
    algorithm : {"auto", "tree", "brute"}, default "auto"
        A k-d tree, or a scan of all rows. Each gives the same answer.

    Returns
    -------
    Classified
        The winning `labels` (m,), the sorted `classes` (c,), and their `probabilities` (m, c).

    Raises
    ------
    ValueError
        If there are fewer than k rows to vote, or less than k of weight.

    Notes
    -----
    With `sample_weight`, k counts weight. The nearest rows vote with their weights until k votes are
    cast, and the last one casts only what is left. So the scale of the weights matters: give them a mean
    of 1 for about k rows to vote. With `queries=None`, one copy of a row is left out and its other copies
    vote, just as if the row were repeated.

    References
    ----------
    Cover, T. and Hart, P. (1967). Nearest neighbor pattern classification. IEEE Transactions on
    Information Theory.

    Dudani, S. (1976). The distance-weighted k-nearest-neighbor rule. IEEE Transactions on Systems, Man,
    and Cybernetics.

    Examples
    --------
    >>> import fastmix as fm
    >>> X, y = [0, 1, 2, 9], ["fig", "fig", "pear", "pear"]
    >>> fm.knn_classify(X, y, [1.9, 8], 3).labels.tolist()
    ['fig', 'pear']

    If the row at 2 stands for two, it casts two of the three votes.

    >>> fm.knn_classify(X, y, [1.9, 8], 3, sample_weight=[1, 1, 2, 1]).labels.tolist()
    ['pear', 'pear']
    """
    by_distance = as_choice(weights, "weights", ("uniform", "distance")) == "distance"
    is_gower = isinstance(metric, str) and metric == "gower"
    if is_gower and sample_weight is not None and not isinstance(X, NeighborIndex):
        metric = scale_of(X, sample_weight=sample_weight)  # Weightless rows must not widen the ranges.
    lookup = as_lookup(X, queries, metric, p, alpha, window, algorithm)
    classes, codes = as_classes(y, "y", lookup.n)
    row_weights = as_weights(sample_weight, lookup.n)
    sizes = np.bincount(codes, row_weights)
    factors = _class_factors(class_weight, classes, sizes)
    require_memory(16 * lookup.m * len(classes), "The table of probabilities", "query in pieces")
    totals = np.empty((lookup.m, len(classes)))
    for some in voters(lookup, k, row_weights):
        votes = _votes_by_distance(some) if by_distance else some.votes
        totals[some.queries] = tally(codes[some.rows], votes, len(classes))
    totals *= factors
    if not sizes.all():
        classes, totals = classes[sizes > 0], totals.compress(sizes > 0, axis=1)
    return Classified(classes[totals.argmax(axis=1)], classes, shares_of(totals))


def tally(codes: Array, votes: Array | None, n_classes: int) -> Array:
    """Each class's total for each query, from the class `codes` (m, k) of its voters and their `votes`."""
    cells = codes + n_classes * np.arange(len(codes))[:, None]
    totals = np.bincount(cells.ravel(), None if votes is None else votes.ravel(), len(codes) * n_classes)
    return totals.reshape(len(codes), n_classes)


def shares_of(totals: Array) -> Array:
    return np.asarray(totals / totals.sum(axis=1, keepdims=True))


def _votes_by_distance(some: Voters) -> Array:
    if some.votes is None:
        return closeness(some.distances, some.distances[:, :1])
    least = some.distances.min(axis=1, keepdims=True, where=some.votes > 0, initial=np.inf)
    return some.votes * closeness(some.distances, least)


def closeness(distances: Array, least: Array) -> Array:
    """1 / distance, relative to the nearest voter, so that neither 0 nor infinity needs care."""
    least = least.astype(np.float64)
    return np.divide(least, distances, out=np.ones(distances.shape), where=distances > least)


def _class_factors(class_weight: Any, classes: Array, sizes: Array) -> Array:
    if class_weight is None:
        return np.ones(len(classes))
    if not isinstance(class_weight, Mapping):
        as_choice(class_weight, "class_weight, if not a mapping,", ("balanced",))
        return 1 / np.where(sizes > 0, sizes, 1)
    if unknown := set(class_weight) - set(classes.tolist()):
        raise ValueError(f"class_weight names {unknown.pop()!r}, which is not a class in y")
    return np.array(
        [as_number(class_weight.get(c, 1), f"class_weight[{c!r}]", strict=True) for c in classes.tolist()]
    )
