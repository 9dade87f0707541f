"""Start a candidate of a selection from the fits of its neighbours."""

from typing import Any

from ...._runtime.options import Random
from ...._runtime.progress import Reporter
from ...._runtime.settings import job_of_size
from ...search.allowance import Allowance
from ...search.explorer import polished_best
from ...search.moves import Neighborhood, insertions, without_one_of
from ...search.trials import TrialSample
from ...search.views import Views
from ..em import GaussianEM
from ..model import GaussianModel
from .guide import GaussianGuide

# Of the ways to take a component from a neighbour, or to give it one, so many get a trial.
_TRIED = 3


def start_from_neighbors(
    em: GaussianEM, own: GaussianModel, neighbors: list[GaussianModel], rng: Random
) -> GaussianModel | None:
    """One that beats the candidate's `own` model on a sample, if any does.

    The neighbours may have any structure, and one component more or fewer.
    """
    guide = GaussianGuide(em)
    drawn = guide.draw(guide.sample_size, rng)
    if len(drawn.X) <= em.k:
        return None
    allowance = Allowance(Reporter("EM", None), em.source.tally.n_rows * guide.row_cost(em.k))
    with job_of_size(drawn.X.size):
        sample = TrialSample(guide, drawn, em.k, rng, allowance)
        known, starts = sample.polished(sample.from_model(own)), list[Any]()
        for model in neighbors:
            stats = guide.shared_stats(sample.rows, model._table(sample.rows), model)
            if (k := len(model.weights)) == em.k:
                starts.append(stats)
            else:
                starts += _resized(TrialSample(guide, drawn, k, rng, allowance), stats, em.k)
        best = polished_best(sample, [known, *map(sample.trial, starts)])
    return best.model if sample.prefers(best, known) else None


def _resized(sample: TrialSample, stats: Any, k: int) -> list[Any]:
    """The most promising statistics of k components, from those of the sample's one more or one fewer."""
    trial = sample.trial(stats, sample.guide.paces.glance)
    around, stats = Neighborhood(sample, trial), trial.stats
    if sample.k > k:
        return [without_one_of(merge.removed, stats) for merge in around.merges[:_TRIED]]
    views = sample.suitable((Views.standardized, Views.radii))
    changes = [split for c in range(sample.k) if (split := around.halves((c,), views))]
    changes += insertions(sample.guide, sample.family, trial.model, sample.rng)[:1]
    changes.sort(key=lambda change: -change.gain)
    return [
        change.added._beside(*(stats._of([c]) for c in range(sample.k) if c not in change.removed))
        for change in changes[:_TRIED]
    ]
