"""EM for a Gaussian mixture."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import GaussianModel, GaussianStats, MixtureFit, assign, e_step, m_step, sufficient_stats
from ._blocks import Block, Blocks, predict
from ._control import Monitor, as_generator, check_options
from ._kmeans import lloyd, seed_in_parallel


def gmm(
    X: Any,
    k: int,
    *,
    covariance: str | None = None,
    init: Any = "kmeans",
    reg_covar: float | str = "auto",
    n_init: int = 1,
    max_iter: int = 1000,
    tol: float = 1e-5,
    sample_weight: Any = None,
    rng: Any = None,
    progress: Any = None,
) -> MixtureFit:
    """`fastmix.gmm` of a Dask array (n, d). `init` is "kmeans", or a model or fit."""
    blocks, generator, monitor = Blocks(X, sample_weight), as_generator(rng), Monitor(progress, "EM")
    check_options(k, len(blocks.X), n_init, max_iter, tol)
    given = getattr(init, "model", init)
    if isinstance(given, GaussianModel):
        if given.means.shape != (k, blocks.X.shape[1]) or covariance not in (None, given.covariance):
            raise ValueError(
                f"init has {given.covariance!r} covariances and means {given.means.shape}, "
                "which do not match this fit"
            )
    elif not (isinstance(init, str) and init == "kmeans"):
        raise ValueError(f"init must be 'kmeans' or a GaussianModel, not {init!r}")

    def start() -> GaussianModel:
        if isinstance(given, GaussianModel):
            return given
        return m_step(_partition(blocks, k, covariance or "full", generator), reg_covar=reg_covar)

    restarts = monitor.restarts(n_init if isinstance(init, str) else 1)
    fits = (_climb(blocks, start(), reg_covar, max_iter, tol, monitor) for _ in restarts)
    best = max(fits, key=lambda fit: fit.log_likelihood)
    monitor.finish(best.converged, tol, max_iter)
    return replace(best, labels=predict(best, blocks.X))


def _climb(
    blocks: Blocks, model: GaussianModel, reg_covar: float | str, max_iter: int, tol: float, monitor: Monitor
) -> MixtureFit:
    stats = blocks.reduce(_expect, model)
    history, mass, converged, emptied = [stats.log_likelihood], stats.counts.sum(), False, set()
    while len(history) <= max_iter and not converged and not monitor.stopped:
        emptied.update(np.flatnonzero(stats.counts == 0).tolist())
        model = m_step(stats, reg_covar=reg_covar)
        stats = blocks.reduce(_expect, model)
        converged = bool(abs(stats.log_likelihood - history[-1]) < tol * mass)
        history.append(stats.log_likelihood)
        monitor.step(len(history) - 1, history[-1])
    return MixtureFit(
        model=model,
        labels=np.empty(0, np.int32),
        log_likelihood=history[-1],
        history=np.array(history),
        bic=model.n_parameters * math.log(mass) - 2 * history[-1],
        aic=2 * model.n_parameters - 2 * history[-1],
        n_iter=len(history) - 1,
        converged=converged,
        n_passes=len(history),
        repaired=tuple(sorted(emptied)),
        prior=None,
    )


def _partition(blocks: Blocks, k: int, covariance: str, rng: np.random.Generator) -> GaussianStats:
    """The statistics of a k-means partition of the standardised columns."""
    _, means, variances = blocks.moments
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    standardized = Blocks((blocks.X - means) / deviations, blocks.weights)
    centers = lloyd(
        standardized, seed_in_parallel(standardized, k, rng), 20, 1e-3, Monitor(None, "k-means")
    ).centers
    return blocks.reduce(_by_nearest, means, deviations, centers, covariance)


def _by_nearest(block: Block, means: Any, deviations: Any, centers: Any, covariance: str) -> GaussianStats:
    labels = assign((block.rows - means) / deviations, centers).labels
    return sufficient_stats(
        block.rows,
        labels[:, None] == np.arange(len(centers)),
        covariance=covariance,
        sample_weight=block.weights,
    )


def _expect(block: Block, model: GaussianModel) -> GaussianStats:
    return e_step(model, block.rows, sample_weight=block.weights)
