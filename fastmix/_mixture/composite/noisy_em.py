"""EM for Gaussians beside noise, and its starts."""

import math
import operator
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..._geometry.metrics import MetricName
from ..._neighbors.lookups import PointLookup
from ..._neighbors.queries import nearest
from ..._runtime.buffers import Array
from ..._runtime.options import Random, as_number
from ..._runtime.progress import Reporter, quietly
from ..driver import Point
from ..family import Schedule, maximize_alone
from ..fit import Draw
from ..gaussian.em import GaussianEM
from ..gaussian.model import GaussianModel
from ..gaussian.starts import GaussianStarts
from ..repairs import Collapse
from ..rows import Rows
from ..search.start import refinement_of
from ..source import LocalSource, Source
from ..starts import Training
from .noisy import NoisyModel, NoisyStats
from .wrapping import WrappingEM

# The noise's weight at a start that says nothing of it.
_FIRST_SHARE = 0.05
# The search is also made without these shares of the rows: the sparsest, by the distance to so many others.
_TRIMMED_SHARES, _NEIGHBORS = (0.1, 0.45, 0.8), 10
_TRIAL = Schedule(max_iter=100, tol=1e-4, looks_ahead=True, accelerate=True)
# With less of the weight than this, the Gaussians have no rows left to be fitted to.
_LEAST_SHARE = 1e-9


class NoisyEM(WrappingEM[NoisyModel]):
    parameter_names = ("weights", "means", "covariances", "noise_weight")

    def __init__(self, gaussian: GaussianEM) -> None:
        super().__init__(gaussian.source, gaussian, gaussian.fixed)

    def on(self, source: Source, k: int) -> "NoisyEM":
        return NoisyEM(cast(GaussianEM, self.inner).on(source, k))

    def inner_of(self, whole: Any) -> Any:
        return whole._as_gaussian if isinstance(whole, NoisyModel) else whole.gaussian

    def with_inner(self, model: NoisyModel, components: GaussianModel) -> NoisyModel:
        return NoisyModel._around(components, model.noise_weight, model.noise_box)

    def collapses(self, point: Point) -> list[Collapse]:
        """Stray rows are for the noise to take, so a component has no excuse in them."""
        return [each._replace(is_stray=False) for each in super().collapses(point)]

    def update(self, stats: NoisyStats, previous: NoisyModel) -> tuple[NoisyModel, list[int]]:
        if _is_all_noise(stats) and self.passes == 1:  # A poor start. The Gaussians first make a step alone.
            alone, _ = self.source.expect(previous._as_gaussian)
            stats = NoisyStats._unchecked(alone, _FIRST_SHARE * alone._mass, stats.noise_box)
        share = _noise_weight(stats)
        gaussian, emptied = self.inner.update(stats.gaussian, previous._as_gaussian)
        share = previous.noise_weight if "weights" in self.fixed else share
        return NoisyModel._around(gaussian, share, stats.noise_box), emptied

    def coordinates(self, model: NoisyModel) -> list[Array]:
        return [*self.inner.coordinates(model._as_gaussian), np.array([model.noise_weight])]

    def units(self, model: NoisyModel) -> list[Array | float]:
        return [*self.inner.units(model._as_gaussian), 1.0]

    def from_coordinates(self, coordinates: list[Array], like: NoisyModel) -> NoisyModel | None:
        # A weight of 0 could never rise again.
        share = max(coordinates[-1].item(), like.noise_weight / 100)
        gaussian = self.inner.from_coordinates(coordinates[:-1], like._as_gaussian)
        return NoisyModel._around(gaussian, share, like.noise_box) if gaussian and share < 1 else None


@maximize_alone.register
def _maximize_alone(stats: NoisyStats, added: float) -> tuple[NoisyModel, list[int]]:
    share = _noise_weight(stats)
    gaussian: Any
    gaussian, emptied = maximize_alone(stats.gaussian, added)
    return NoisyModel._around(gaussian, share, stats.noise_box), emptied


def _is_all_noise(stats: NoisyStats) -> bool:
    return bool(stats.counts.sum() < _LEAST_SHARE * stats._mass)


def _noise_weight(stats: NoisyStats) -> float:
    if _is_all_noise(stats):
        raise ValueError("every row is far likelier as noise than in a cluster; give noise a larger volume")
    return stats.noise_count / stats._mass


def as_noise(noise: Any) -> bool | float:
    """Whether there is any, or its volume."""
    if isinstance(noise, bool | np.bool_):
        return bool(noise)
    return as_number(noise, "noise, if not True or False,", strict=True)


def noise_box(rows: Rows, em: GaussianEM, volume: float | None) -> Array:
    """The box around the rows, scaled about its middle to the `volume`, or else to what they take up."""
    low, high = np.nanmin(rows.X, axis=0), np.nanmax(rows.X, axis=0)
    # Where every component lies on the floor, noise is as narrow, so that such a column favours neither.
    widths = np.where(em.spec.flat | (low == high), np.sqrt(2 * np.pi * em.floor.least), high - low)
    log_volume = np.log(widths).sum()
    if volume is not None:
        widths *= math.exp((math.log(volume) - log_volume) / len(widths))
    elif not (em.structure.diagonal or em.spec.flat.any()) and len(rows.complete) > 2 * len(widths):
        Z = (rows.complete - rows.columns[0]) / widths
        turned = np.ptp(Z @ np.linalg.eigh((Z.T * rows.masses[: len(Z)]) @ Z).eigenvectors, axis=0)
        widths *= min(math.exp(np.log(turned).mean()), 1) if turned.all() else 1
    middle = (low + high) / 2
    return middle + np.outer([-0.5, 0.5], np.maximum(widths, 4 * np.spacing(np.abs(middle))))


class NoisyStarts:
    """The `Starter` of a fit with noise, given that of its Gaussians."""

    def __init__(self, plain: GaussianStarts, em: GaussianEM, noise: bool | float) -> None:
        self._plain, self._em, self._has_own_box = plain, em, noise is False
        plain.training.require_tables(1)
        self._box = noise_box(plain.rows, em, None if isinstance(noise, bool) else noise)

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        if isinstance(model := getattr(init, "model", init), NoisyModel):
            model = model._for_columns(self._plain.rows.names, "init")
            box = model.noise_box if self._has_own_box else self._box
            start = NoisyModel._around(self._plain.given(model._as_gaussian), model.noise_weight, box)
            return lambda *_: [start], 1
        if isinstance(init, str) and init == "auto":
            return self._searched, n_init
        if np.ndim(init) == 1 and (labels := np.asarray(init)).dtype.kind == "i" and (labels == -1).any():
            clustered = GaussianStarts(self._plain.training.among(labels != -1), self._em)
            partition = clustered.training.as_partition(np.where(labels == -1, labels.max(), labels))
            start = self._beside_noise(clustered.from_labels(partition), float(np.mean(labels == -1)))
            return lambda *_: [start], 1
        draw, count = self._plain.chosen(init, n_init)
        return lambda rng, reporter: [self._beside_noise(each) for each in draw(rng, reporter)], count

    def labels(self, model: NoisyModel, of_rows: Array) -> Array:
        return self._plain.labels(model, of_rows)

    def better_start(self, fitted: Point, reporter: Reporter, rng: Random) -> NoisyModel | None:
        """The refinement of the Gaussians, among the rows that are not noise."""
        model, (_, labels), _ = fitted
        starts = self._starts_among(self._plain.rows, labels >= 0)
        search = starts and refinement_of(starts.guide, True)
        found = search and search(fitted._replace(params=model._as_gaussian), reporter, rng)
        return NoisyModel._around(found, model.noise_weight, model.noise_box) if found else None

    def _searched(self, rng: Random, reporter: Reporter) -> Sequence[NoisyModel]:
        """Noise draws a search astray, so it is also made among the rows that lie most densely, and then
        among those that the best fit so far has in clusters."""
        # Any prior is left to be completed from the start that wins, and so takes no scale from the noise.
        guide, training = self._plain.guide, self._plain.training
        on_all_rows = GaussianStarts(training, self._em.on(training.source, guide.k))
        starts = [self._beside_noise(each) for each in on_all_rows.searched(rng, reporter)]
        rows = Rows(*guide.draw(guide.sample_size, rng), "marginalize")
        if len(rows.X) <= _NEIGHBORS:
            return starts
        family, sparseness = NoisyEM(self._em.on(LocalSource(rows), guide.k)), self._sparseness(rows.X)

        def searched_among(kept: Array) -> list[NoisyModel]:
            inner = None if reporter.stopped else self._starts_among(rows, kept)
            with quietly():
                found = inner.searched(rng, reporter) if inner else []
            return [self._beside_noise(each, max(1 - kept.mean(), _FIRST_SHARE)) for each in found]

        def climbed(start: NoisyModel) -> tuple[tuple[int, float], Point]:
            top = family.climb(family.begin(start), _TRIAL, Reporter("EM", None)).top
            return family.verdict(top).rank(top.objective), top

        for share in _TRIMMED_SHARES:
            starts += searched_among(is_dense := sparseness <= np.quantile(sparseness, 1 - share))
        best = max(map(climbed, starts), key=operator.itemgetter(0))
        again = searched_among(is_dense | (best[1].expectations[1] >= 0))
        return [max([best, *map(climbed, again)], key=operator.itemgetter(0))[1].params]

    def _sparseness(self, X: Array) -> Array:
        columns = self._em.columns
        points = np.nan_to_num(X - columns.quantiles[1]) / np.sqrt(
            np.maximum(columns.spreads, self._em.floor.least)
        )
        return nearest(PointLookup(points, None, MetricName("euclidean")), _NEIGHBORS).distances[:, -1]

    def _starts_among(self, rows: Rows, kept: Array) -> GaussianStarts | None:
        """None if those rows are too few."""
        k, X = self._plain.k, rows.X[kept]
        if len(X) < k * self._em.spec.fewest_rows or np.isnan(X).all(axis=0).any():
            return None
        training = Training(X, k, rows.masses[kept], "marginalize", None)
        return GaussianStarts(training, self._em.on(training.source, k))

    def _beside_noise(self, gaussian: GaussianModel, share: float = _FIRST_SHARE) -> NoisyModel:
        return NoisyModel._around(gaussian, share, self._box)
