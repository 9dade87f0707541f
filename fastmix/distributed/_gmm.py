"""EM for a Gaussian mixture: the local fit's own loop and search, on a source of blocks."""

import functools
from typing import Any

import numpy as np

from .._mixture.family import as_schedule
from .._mixture.fit import MixtureFit, best_run, result_of
from .._mixture.gaussian.em import GaussianEM
from .._mixture.gaussian.fit import structure_for
from .._mixture.gaussian.floor import as_reg_covar
from .._mixture.gaussian.model import GaussianModel
from .._mixture.gaussian.search.start import refinement, searched_start
from .._mixture.gaussian.starts import evenly_spread
from .._runtime.options import Random, as_cluster_count, as_count, as_flag, as_generator
from .._runtime.progress import warn_of_few_distinct_rows
from .._runtime.settings import job_of_size
from ._blocks import Blocks, predict
from ._source import BlockSource


def gmm(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    init: Any = "auto",
    refine: bool = False,
    reg_covar: float | str = "auto",
    accelerate: bool | None = None,
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float | None = None,
    sample_weight: Any = None,
    rng: Any = None,
    progress: Any = None,
) -> MixtureFit:
    """`fastmix.gmm` of a Dask array or DataFrame. `init` is "auto", "kmeans", or a model or fit."""
    blocks, generator = Blocks(X, sample_weight), as_generator(rng)
    structure = structure_for(covariance, init)
    k, n_init = as_cluster_count(k, len(blocks.X)), as_count(n_init, "n_init")
    given = getattr(init, "model", init)
    if isinstance(given, GaussianModel):
        given = given._for_columns(blocks.names, "init")
        if given.means.shape != (k, blocks.X.shape[1]) or given._structure.code != structure.code:
            raise ValueError(
                f"init has {given.covariance!r} covariances and means {given.means.shape}, "
                "which do not match this fit"
            )
    elif not (isinstance(init, str) and init in ("auto", "kmeans")):
        raise ValueError(f"init must be 'auto', 'kmeans' or a GaussianModel, not {init!r}")

    with job_of_size(k * blocks.X.shape[1] ** 2):  # This process works on the model alone.
        em = GaussianEM(BlockSource(blocks), k, structure, as_reg_covar(reg_covar))
        schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
        better_start = refinement(em, generator) if as_flag(refine, "refine") else None
        if isinstance(given, GaussianModel):
            run = best_run(em, lambda _: given._as(structure), 1, schedule, generator, progress, better_start)
        else:
            draw_start = functools.partial(_drawn_start, em, init)
            run = best_run(em, draw_start, n_init, schedule, generator, progress, better_start)
    return result_of(run, em, lambda model, _: predict(model, blocks.X))


def _drawn_start(em: GaussianEM, init: str, rng: Random) -> GaussianModel:
    return searched_start(em, init, rng) or _at_strangest_rows(em)


def _at_strangest_rows(em: GaussianEM) -> GaussianModel:
    """For a sample with too few distinct rows: each further mean is the row that the others serve worst."""
    variances = em.structure.least_variances(em.columns) + em.columns.variances
    model = evenly_spread(em.columns.means[None], variances, em.structure)
    means = np.empty((0, len(variances)))
    for _ in range(em.k):
        means = np.concatenate([means, em.source.strangest(model, 1).X])
        model = evenly_spread(means, variances, em.structure)
    if (distinct := len(np.unique(means, axis=0))) < em.k:
        warn_of_few_distinct_rows(distinct, em.k)
    return model
