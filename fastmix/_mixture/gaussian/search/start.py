"""The two starts of a Gaussian fit that come from a search."""

from ...._runtime.options import Random
from ...._runtime.progress import Reporter
from ...._runtime.settings import job_of_size
from ...search.start import FIRST_VIEWS, StartSearch
from ..em import GaussianEM
from ..model import GaussianModel
from ..update import maximize
from .guide import GaussianGuide


def searched_starts(
    em: GaussianEM, plain: GaussianModel, rng: Random, reporter: Reporter
) -> list[GaussianModel]:
    """The finalists of "auto", given the `plain` start that they must beat."""
    if em.pending_prior and (search := StartSearch(GaussianGuide(em), rng, reporter)).is_possible:
        with job_of_size(search.values):
            em.complete_prior(search.small.best_of(search.small.from_views(FIRST_VIEWS)).stats)
    if reporter.stopped or not (search := StartSearch(GaussianGuide(em), rng, reporter)).is_possible:
        return [plain]
    with job_of_size(search.values):
        of_plain = search.small.from_model(plain)
        best = search.best_trial(of_plain)
    return search.finalists(best, plain, of_plain) if best else [plain]


def best_partition(em: GaussianEM, rng: Random) -> GaussianModel | None:
    """The start "kmeans"; None if a sample has too few distinct rows to give one."""
    if not (search := StartSearch(GaussianGuide(em), rng, Reporter("EM", None))).is_possible:
        return None
    with job_of_size(search.values):
        start = search.best_view().start
    return maximize(start, em.floor)[0] if start.counts.all() else None
