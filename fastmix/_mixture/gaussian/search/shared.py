"""Starts for many covariance structures, from one set of partitions.

A partition that suits one structure mostly suits its relatives. So on a sample, only the four plain
structures try the views' partitions. Each other one goes on from the plain one that is most like it, and
then from whichever of all did best.
"""

import math

from ...._runtime.options import Random
from ...._runtime.progress import Reporter
from ...._runtime.settings import job_of_size
from ...model import completed
from ...search.allowance import Allowance
from ...search.start import FIRST_VIEWS
from ...search.trials import Trial, TrialSample
from ...source import Source
from ..em import GaussianEM, spec_for
from ..model import GaussianModel
from ..passes.dense import given_stats
from ..stats import GaussianStats
from ..structures import STRUCTURES, Structure
from .guide import GaussianGuide


def shared_starts(
    source: Source, k: int, structures: list[Structure], added: float, rng: Random
) -> list[GaussianModel | None]:
    """One for each structure; None where they had better start by themselves."""

    def guide_of(structure: Structure) -> GaussianGuide:
        return GaussianGuide(GaussianEM(source, k, spec_for(source, structure, added)))

    def sample_of(guide: GaussianGuide) -> TrialSample:
        return TrialSample(guide, drawn, k, rng, Allowance(Reporter("EM", None)))

    plain = {each: guide_of(each) for each in map(_plain_like, structures)}
    widest = max(plain, key=lambda structure: not structure.diagonal)
    drawn = plain[widest].draw(plain[widest].sample_size, rng)
    if not 1 < k <= len(drawn.X):
        return [None] * len(structures)
    with job_of_size(drawn.X.size):
        common = sample_of(plain[widest])
        partitions = common.partitions(FIRST_VIEWS)
        if not all(partition.counts.all() for partition in partitions):
            return [None] * len(structures)
        guided = {each: _best_from(sample_of(guide), each, partitions) for each, guide in plain.items()}
        samples = [sample_of(guide_of(structure)) for structure in structures]
        trials = [
            _best_from(sample, each, [guided[_plain_like(each)].stats])
            for sample, each in zip(samples, structures, strict=True)
        ]
        leader = min(trials, key=lambda trial: _by_bic(trial, common.rows.mass))
        rows, model = common.rows, leader.model
        leading = given_stats(rows, completed(model, rows), model._table(rows), k, widest)
        return [
            (
                trial
                if _is_like(trial.stats, leading)
                else sample.best_of([trial, _best_from(sample, each, [leading])])
            ).model
            for sample, each, trial in zip(samples, structures, trials, strict=True)
        ]


def _plain_like(structure: Structure) -> Structure:
    _, shape, orientation = tuple(structure.code)
    if orientation == "I":
        return STRUCTURES["spherical" if shape == "I" else "diag"]
    return STRUCTURES["tied" if shape == orientation == "E" else "full"]


def _is_like(a: GaussianStats, b: GaussianStats) -> bool:
    """Whether their components have the same sizes, to within a hundredth."""
    return all(abs(x - y) < 0.01 * y for x, y in zip(sorted(a.counts), sorted(b.counts), strict=True))


def _best_from(sample: TrialSample, structure: Structure, partitions: list[GaussianStats]) -> Trial:
    starts = [partition._under(structure) for partition in partitions]
    if len(starts) == 1:
        return sample.trial(starts[0])
    return sample.trial(
        sample.best_of(sample.trial(start, sample.guide.paces.glance) for start in starts).stats
    )


def _by_bic(trial: Trial, rows: float) -> tuple[bool, float]:
    return bool(trial.collapsed), trial.model.n_parameters * math.log(max(rows, 1)) - 2 * trial.objective
