"""EM for a Gaussian mixture: the local fit's own loop and search, on a source of blocks."""

from typing import Any, NamedTuple

import numpy as np

from .._kmeans.result import KMeansResult
from .._kmeans.steps import assigned_to
from .._mixture.family import as_schedule
from .._mixture.fit import Draw, MixtureFit, fit_mixture
from .._mixture.gaussian.em import GaussianEM, spec_for
from .._mixture.gaussian.fit import structure_for
from .._mixture.gaussian.floor import as_reg_covar
from .._mixture.gaussian.model import GaussianModel
from .._mixture.gaussian.passes.dense import given_stats
from .._mixture.gaussian.search.guide import GaussianGuide
from .._mixture.gaussian.search.start import best_partition, searched_starts
from .._mixture.gaussian.starts import evenly_spread
from .._mixture.gaussian.stats import GaussianStats
from .._mixture.gaussian.structures import Structure
from .._mixture.gaussian.update import maximize
from .._mixture.search.allowance import KMEANS_STEP_COST, Allowance
from .._mixture.search.start import refinement_of
from .._runtime.buffers import Array
from .._runtime.options import Random, as_cluster_count
from .._runtime.progress import Reporter, warn_of_few_distinct_rows
from .._runtime.settings import job_of_size
from ._blocks import Block, Blocks, predict
from ._kmeans import centers_from, fit_from, seed_in_parallel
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
) -> MixtureFit[GaussianModel]:
    """Fit a mixture of k Gaussians to a Dask array or DataFrame, by expectation-maximisation (EM).

    Choose it over `fastmix.gmm` when the rows are spread over a cluster, or do not fit in memory. Each
    iteration sends the model to the workers, and merges one set of sums from each block of rows. From the
    same start, the fit equals the local one but for rounding. It runs on the Dask scheduler in force. The
    local options `fixed`, `prior` and `missing` are not offered.

    Parameters
    ----------
    X : Dask array or DataFrame of shape (n, d)
        The data, in any chunking. A 1-D array is one column.
    k : int
        The number of components.
    covariance : str, optional
        The form of the covariances: "full", "tied", "diag", "spherical", or any of the 14 mclust names that
        `fastmix.gmm` lists. The default is "full", unless `init` is a model of another form.
    init : {"auto", "kmeans"}, or a GaussianModel, fit or k-means result
        Where EM starts. "auto" runs k-means on all the rows, and then searches for a better start on a sample
        from all the blocks, as `fastmix.gmm` does. "kmeans" only takes the best of a few partitions of that
        sample. A model or fit starts from those parameters, and a k-means result from its clusters.
    refine : bool
        Whether to go on from the finished fit and search longer for a better optimum. The result is never
        worse than the plain fit from the same seed.
    reg_covar : float or "auto"
        A number to add to every variance. "auto" adds nothing. Either way, a tiny floor keeps each covariance
        invertible: it lifts any direction that has no spread, or too little to tell from rounding.
    accelerate : bool, optional
        Whether to extrapolate along pairs of EM steps (SQUAREM), which saves passes over the rows where
        components overlap. By default it takes over from a fit that is slow to converge, unless `tol` is
        given.
    n_init : int
        How many random starts to run. The fit with the highest likelihood is kept, except that one with fewer
        collapsed components always wins. A start that is not random is run once.
    max_iter : int
        The most EM updates from each start. Running out gives a `ConvergenceWarning`, unless `tol` is 0. With
        0, the start itself is returned.
    tol : float, optional
        Stop when an update changes the mean log-likelihood of a row by less than this. With 0, exactly
        `max_iter` updates are made. The default looks ahead, so as not to stop on a plateau. It estimates the
        gains still to come from the trend of the latest ones, and stops when these and the latest add up to
        less than 1e-5 a row, or 5e-5 from 50,000 rows on.
    sample_weight : array_like or Dask array of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row. A row of
        weight 0 has no effect on the fit, but still gets a label.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. The same seed and chunking give the same result. By default
        each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each iteration, and may return True to
        stop the fit there and get the result so far.

    Returns
    -------
    MixtureFit
        `model` is a `GaussianModel`, with `weights`, `means` and `covariances`. `labels` is a lazy Dask
        array, which holds on to X. So to pickle or `save` the fit, keep just its `model`, or replace the
        labels with computed ones.

    References
    ----------
    Dempster, A., Laird, N. and Rubin, D. (1977). Maximum likelihood from incomplete data via the EM
    algorithm. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> import fastmix as fm
    >>> X = np.random.default_rng(0).normal(size=(400, 2))
    >>> X[300:] += 10
    >>> fit = fm.distributed.gmm(da.from_array(X, chunks=200), 2, rng=0)
    >>> sorted(fit.model.weights.round(2).tolist())
    [0.25, 0.75]
    >>> sorted(np.bincount(fit.labels.compute()).tolist())
    [100, 300]
    """
    blocks, structure = Blocks(X, sample_weight), structure_for(covariance, init)
    k, source = as_cluster_count(k, len(blocks.X)), BlockSource(blocks)
    init = _checked_init(init, k, structure, blocks)
    with job_of_size(k * blocks.X.shape[1] ** 2):  # This process works on the model alone.
        em = GaussianEM(source, k, spec_for(source, structure, as_reg_covar(reg_covar)))
        schedule = as_schedule(max_iter, tol, accelerate, em.default_tol)
        starts, refinement = _BlockStarts(em, blocks), refinement_of(GaussianGuide(em), refine)
        return fit_mixture(em, starts, init, n_init, schedule, rng, progress, refinement)


def _checked_init(init: Any, k: int, structure: Structure, blocks: Blocks) -> Any:
    """A name, a model, or the centres of a k-means result."""
    if isinstance(init, KMeansResult):
        return centers_from(init, k, blocks)
    given = getattr(init, "model", init)
    if not isinstance(given, GaussianModel):
        if not (isinstance(init, str) and init in ("auto", "kmeans")):
            raise ValueError(
                f"init must be 'auto', 'kmeans', a GaussianModel or a k-means result, not {init!r}"
            )
        return init
    given = given._for_columns(blocks.names, "init")
    if given.means.shape != (k, blocks.X.shape[1]) or given._structure.code != structure.code:
        raise ValueError(
            f"init has {given.covariance!r} covariances and means {given.means.shape}, "
            "which do not match this fit"
        )
    return given._as(structure)


class _BlockStarts(NamedTuple):
    """The `Starter` of a fit on Dask."""

    em: GaussianEM
    blocks: Blocks

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        if isinstance(init, str):
            return self._searched if init == "auto" else self._partitioned, n_init
        start = init if isinstance(init, GaussianModel) else self._from_centers(init)
        return lambda *_: [start], 1

    def labels(self, model: GaussianModel, of_rows: Any) -> Any:
        return predict(model, self.blocks.X)

    def _searched(self, rng: Random, reporter: Reporter) -> list[GaussianModel]:
        blocks, k = self.blocks, self.em.k
        relay = Allowance(reporter).relay(KMEANS_STEP_COST * blocks.X.size * k)
        clusters = fit_from(blocks, seed_in_parallel(blocks, k, rng), 300, 1e-4, relay)
        if not clusters.counts.all():
            return [_at_strangest_rows(self.em)]
        plain = self._from_centers(clusters.centers)
        return searched_starts(self.em, plain, rng, reporter) if k > 1 else [plain]

    def _partitioned(self, rng: Random, _: Reporter) -> list[GaussianModel]:
        return [best_partition(self.em, rng) or _at_strangest_rows(self.em)]

    def _from_centers(self, centers: Array) -> GaussianModel:
        stats = self.blocks.reduce(_cluster_stats, centers, self.em.structure)
        return maximize(stats, self.em.floor)[0]


def _cluster_stats(block: Block, centers: Array, structure: Structure) -> GaussianStats:
    rows = block.as_rows()
    return given_stats(rows, rows.X, assigned_to(rows.X, centers).labels, len(centers), structure)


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
