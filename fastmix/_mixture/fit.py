"""Fit a mixture of any family: starts, restarts, and the result."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._kmeans.breathing import refined_seeds
from .._kmeans.lloyd import Problem, lloyd
from .._kmeans.seeding import draw_by_weight, draw_start
from .._runtime.buffers import Array
from .._runtime.inputs import as_classes
from .._runtime.machine import require_workspace
from .._runtime.options import Random, Seed, as_choice, as_count, as_flag, as_generator, as_number
from .._runtime.progress import (
    Progress,
    Reporter,
    reporting,
    warn,
    warn_of_few_distinct_rows,
    warn_unless_converged,
)
from .driver import Climb, Point, climb, em_points
from .family import Family, M
from .model import HasModel, Model
from .squarem import squarem_points

P = TypeVar("P")

_RANDOM_STARTS = ("kmeans", "k-means++", "random")


@dataclass(frozen=True, repr=False, eq=False)
class MixtureFit(HasModel):
    """A fitted mixture.

    Attributes
    ----------
    model : GaussianModel or BernoulliModel
    labels : ndarray of shape (n,), int32
        Each row's most probable component.
    log_likelihood : float
        The weighted total over the rows.
    history : ndarray of shape (n_iter + 1,)
        The log-likelihood at the start and after each update; with a prior, plus its log density.
    bic, aic : float
        Lower is better. Fixed parameters are not counted.
    n_iter : int
    converged : bool
    n_passes : int
        The E-steps of the kept start, which acceleration saves on.
    repaired : tuple of int
        The components that emptied or collapsed.
    prior : GaussianPrior or BernoulliPrior, optional
        The prior used, with its defaults filled in.
    """

    model: Any
    labels: Array
    log_likelihood: float
    history: Array = field(repr=False)
    bic: float
    aic: float
    n_iter: int
    converged: bool
    n_passes: int = field(repr=False)
    repaired: tuple[int, ...] = field(repr=False)
    prior: Any = field(repr=False)


class _Run(NamedTuple):
    climb: Climb
    passes: int
    repaired: set[int]
    collapsed: bool


def fit(
    family: Family[Any],
    init: Any,
    n_init: int,
    max_iter: int,
    tol: float,
    accelerate: bool,
    rng: Seed,
    progress: Progress,
) -> MixtureFit:
    n_init = as_count(n_init, "n_init")
    max_iter = as_count(max_iter, "max_iter", 0)
    tol = as_number(tol, "tol")
    points = squarem_points if as_flag(accelerate, "accelerate") else em_points
    generator = as_generator(rng)
    init = _as_init(init, family)
    partitions = isinstance(init, str) and init in ("kmeans", "k-means++")
    require_workspace("EM", len(family.X), 28 + family.X[0].nbytes if partitions else 8)

    def settled(before: Point, after: Point) -> bool:
        return abs(after.objective - before.objective) < tol * family.rows.mass and not family.just_repaired

    def run(reporter: Reporter) -> _Run:
        family.begin(start := _start(family, init, generator))
        climbed = climb(points(family, start), settled, max_iter, reporter)
        collapsed = family.collapsed(climbed.top.params) if max_iter else ()
        return _Run(climbed, family.passes, family.repaired.union(collapsed), bool(collapsed))

    with reporting(progress, "EM") as reporter:
        restarts = reporter.restarts(n_init if isinstance(init, str) and init in _RANDOM_STARTS else 1)
        # A collapsed component's likelihood is as high as its floor is low, so any other fit wins.
        best = max((run(reporter) for _ in restarts), key=lambda r: (not r.collapsed, r.climb.top.objective))
    warn_unless_converged(best.climb.converged, tol, max_iter, reporter)
    warn_of_repairs(best.repaired)
    return _result(family, best)


def warn_of_repairs(components: Collection[int]) -> None:
    if components:
        warn(
            f"components {sorted(set(components))} emptied or collapsed, and were repaired; "
            "try a lower k, or a prior"
        )


def as_prior(prior: Any, prior_type: type[P]) -> P | None:
    if prior is None or isinstance(prior, prior_type):
        return prior
    as_choice(prior, f"prior, if not None or a {prior_type.__name__},", ("auto",))
    return prior_type()


def _as_init(init: Any, family: Family[Any]) -> str | Model | Array:
    if isinstance(init, str):
        return as_choice(init, "init", (*_RANDOM_STARTS, "range"))
    if isinstance(model := getattr(init, "model", init), Model):
        wanted = family.model_type, family.k, family.X.shape[1]
        if (given := (type(model), len(model.weights), model.n_features)) != wanted:
            texts = (f"a {kind.__name__} with k={k} and {d} features" for kind, k, d in (wanted, given))
            raise ValueError(f"init must be {', not '.join(texts)}")
        return family.adopt(model)
    classes, labels = as_classes(init, "init, if not a name or a model,", len(family.X))
    if classes.dtype.kind in "iu" and classes[0] >= 0 and classes[-1] < family.k:
        labels = classes[labels]
    elif len(classes) != family.k:
        raise ValueError(f"init has {len(classes)} distinct labels, but k={family.k}")
    return family.rows.sort(labels if family.all_weights is None else labels[family.all_weights > 0]).astype(
        np.int32
    )


def _start(family: Family[M], init: Any, rng: Random) -> M:
    if isinstance(init, Model):
        return init  # type: ignore[return-value]
    if not isinstance(init, str):
        return family.from_labels(init)
    if init in ("random", "range"):
        return family.random_start(rng) if init == "random" else family.range_start()
    points, weights = family.points_for_kmeans(), family.rows.weights
    problem = Problem(points, weights, max_iter=100 if init == "kmeans" else 0, smallest_shift=1e-4)
    sample_size = max(2048, 32 * family.k)
    if init == "kmeans" and family.rows.mass >= 8 * sample_size:
        seeds = refined_seeds(
            points[draw_by_weight(len(points), weights, sample_size, rng)], None, family.k, rng
        )
    else:
        seeds = draw_start("k-means++", points, weights, family.k, rng)
    labels = lloyd(problem, seeds).labels
    if (distinct := np.count_nonzero(np.bincount(labels))) < family.k:
        warn_of_few_distinct_rows(int(distinct), family.k)
    return family.from_labels(labels)


def _result(family: Family[Any], run: _Run) -> MixtureFit:
    (model, (stats, labels), _), history, converged = run.climb
    labels = (
        family.rows.unsort(labels)
        if len(labels) == len(family.X)
        else model._predict(family.X, family.missing)
    )
    deviance, n_parameters = -2 * stats.log_likelihood, model._n_parameters(family.fixed)
    return MixtureFit(
        model=model._frozen(),
        labels=labels,
        log_likelihood=stats.log_likelihood,
        history=history,
        bic=deviance + n_parameters * math.log(family.rows.mass),
        aic=deviance + 2 * n_parameters,
        n_iter=len(history) - 1,
        converged=converged,
        n_passes=run.passes,
        repaired=tuple(sorted(run.repaired)),
        prior=family.prior,
    )
