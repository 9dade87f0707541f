"""Starts for many covariance structures, from one set of partitions.

A partition that suits one structure mostly suits its relatives. So on a sample, only the four plain
structures try the views' partitions. Each other one goes on from the plain one that is most like it, and
then from whichever of all did best.
"""

import math

from ...._runtime.options import Random
from ...._runtime.settings import job_of_size
from ...model import completed
from ...source import Source, drawn_sample
from ..em import GaussianEM, spec_for
from ..model import GaussianModel
from ..passes.dense import given_stats
from ..stats import GaussianStats
from ..structures import STRUCTURES, Structure
from .start import FIRST_VIEWS, sample_size
from .trials import GLANCE, Trial, TrialSample


def shared_starts(
    source: Source, k: int, structures: list[Structure], added: float, side_by_side: bool, rng: Random
) -> list[GaussianModel | None]:
    """One for each structure; None where they had better start by themselves."""

    def em_of(structure: Structure) -> GaussianEM:
        return GaussianEM(source, k, spec_for(source, structure, added, side_by_side))

    guides = {guide: em_of(guide) for guide in map(_guide_of, structures)}
    widest = max(guides.values(), key=lambda em: not em.structure.diagonal)
    drawn = drawn_sample(source, sample_size(widest), rng)
    if not 1 < k <= len(drawn.X):
        return [None] * len(structures)
    with job_of_size(drawn.X.size):
        common = TrialSample(widest, drawn, k, rng)
        partitions = common.partitions(FIRST_VIEWS)
        if not all(partition.counts.all() for partition in partitions):
            return [None] * len(structures)
        guided = {
            guide: _best_from(TrialSample(em, drawn, k, rng), partitions) for guide, em in guides.items()
        }
        samples = [TrialSample(em_of(structure), drawn, k, rng) for structure in structures]
        trials = [_best_from(sample, [guided[_guide_of(sample.em.structure)].stats]) for sample in samples]
        leader = min(trials, key=lambda trial: _by_bic(trial, common.rows.mass))
        rows, model = common.rows, leader.model
        leading = given_stats(rows, completed(model, rows), model._table(rows), k, widest.structure)
        return [
            (
                trial
                if _is_like(trial.stats, leading)
                else sample.best_of([trial, _best_from(sample, [leading])])
            ).model
            for sample, trial in zip(samples, trials, strict=True)
        ]


def _guide_of(structure: Structure) -> Structure:
    _, shape, orientation = tuple(structure.code)
    if orientation == "I":
        return STRUCTURES["spherical" if shape == "I" else "diag"]
    return STRUCTURES["tied" if shape == orientation == "E" else "full"]


def _is_like(a: GaussianStats, b: GaussianStats) -> bool:
    """Whether their components have the same sizes, to within a hundredth."""
    return all(abs(x - y) < 0.01 * y for x, y in zip(sorted(a.counts), sorted(b.counts), strict=True))


def _best_from(sample: TrialSample, partitions: list[GaussianStats]) -> Trial:
    starts = [partition._under(sample.em.structure) for partition in partitions]
    if len(starts) == 1:
        return sample.trial(starts[0])
    return sample.trial(sample.best_of(sample.trial(start, GLANCE) for start in starts).stats)


def _by_bic(trial: Trial, rows: float) -> tuple[bool, float]:
    return bool(trial.collapsed), trial.model.n_parameters * math.log(max(rows, 1)) - 2 * trial.objective
