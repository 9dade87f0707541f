"""Choose the number and shape of Gaussian components."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.inputs import as_weights
from .._runtime.options import Seed, as_choice, as_cluster_count, as_generator
from .._runtime.progress import Progress, reporting, warn
from .._runtime.results import public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .._runtime.summary_table import Table
from .candidates import Candidate, Candidates
from .fit import MixtureFit
from .gaussian.model import GaussianModel
from .gaussian.structures import COVARIANCES, MCLUST_NAMES, as_structure
from .model import HasModel
from .rows import as_cells

_COLUMNS = {
    "k": "i8",
    "covariance": "U9",
    "log_likelihood": "f8",
    "bic": "f8",
    "aic": "f8",
    "converged": "?",
    "repaired": "?",
}


@public_result
class Selection(HasModel):
    """The `best` fit by `criterion`, and a `table` of all: a structured array with the fields k,
    covariance, log_likelihood, bic, aic, converged and repaired; and icl, if that is the criterion."""

    best: MixtureFit[GaussianModel]
    table: Array
    criterion: str

    @property
    def model(self) -> GaussianModel:  # type: ignore[override]
        return self.best.model

    def _headline(self) -> str:
        return f"{self.best._headline()}, the best of {counted(len(self.table), 'fit')}"

    def _facts(self) -> dict[str, Any]:
        return {"criterion": self.criterion} | self.best._facts()

    def _tables(self) -> list[Table]:
        ranked = self.table[np.lexsort((self.table[self.criterion], self.table["repaired"]))]
        scores = ranked[self.criterion]
        columns = {name: ranked[name] for name in ("k", "covariance", self.criterion)}
        columns |= {"above best": scores - scores[0]}
        columns |= {name: ranked[name] for name in ("log_likelihood", "converged", "repaired")}
        return [*self.best._tables(), Table("candidates", columns, rows_are="candidates")]

    def _notes(self) -> list[str]:
        notes, ks = self.best._notes(), self.table["k"]
        if ks.min() < ks.max() == len(self.model.weights):
            notes.append("The best k is the largest that was tried, so a larger one may be better still.")
        return notes


@job
def select_gmm(
    X: Any,
    ks: Iterable[int],
    *,
    covariances: str | Iterable[str] = COVARIANCES,
    criterion: str = "bic",
    missing: str = "raise",
    sample_weight: Any = None,
    rng: Seed = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """Fit `gmm` for every k and covariance structure, and keep the fit with the lowest criterion.

    A fit that needed repair is chosen only if all did, since a collapse inflates its likelihood.

    Parameters
    ----------
    X : array_like of shape (n, d)
    ks : iterable of int
    covariances : "all", or some of the structures that `gmm` takes
        "all" is mclust's 14. If any has one of those names, they share their starts, and only those
        that may win are fitted to the end. With `init`, `n_init` or `fixed`, each is a fit of its own.
    criterion : {"bic", "aic", "icl"}
        ICL is BIC less twice the log probability of the rows' labels, so it prefers distinct components.
    progress
        Each fit is one step.
    missing, sample_weight, rng, **options
        Passed to `gmm`.
    """
    cells = as_cells(X, missing)
    criterion, generator = as_choice(criterion, "criterion", ("bic", "aic", "icl")), as_generator(rng)
    weights = as_weights(sample_weight, len(cells))
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be an iterable of integers, such as range(1, 10), not {ks!r}")
    ks, kinds = [as_cluster_count(k, len(cells)) for k in ks], _as_kinds(covariances)
    if not ks or not kinds:
        raise ValueError("ks and covariances must not be empty")
    shares_starts = not set(kinds) <= set(COVARIANCES) and not {"init", "n_init", "fixed"} & set(options)
    options |= {"missing": missing, "sample_weight": weights}
    candidates = Candidates(X, cells, ks, kinds, criterion, options, generator)
    entries, best = list[Candidate](), None
    with reporting(progress, "select_gmm") as reporter:
        for candidate in candidates.from_shared_starts() if shares_starts else candidates.each_alone():
            best = _better(best, candidate)
            entries.append(candidate.without_labels())
            if reporter.step(len(entries), best.score):
                break
        for candidate in candidates.finished(entries) if shares_starts and not reporter.stopped else ():
            best = _better(best, candidate)
            entries = [
                _better(each, candidate.without_labels()) if each.key == candidate.key else each
                for each in entries
            ]
    assert best is not None
    for message in best.warnings:
        warn(message)
    return Selection(best.fit, _table_of(entries, criterion), criterion)


def _better(known: Candidate | None, candidate: Candidate) -> Candidate:
    return candidate if known is None or candidate.rank < known.rank else known


def _table_of(entries: list[Candidate], criterion: str) -> Array:
    columns = _COLUMNS | ({"icl": "f8"} if criterion == "icl" else {})
    table = np.empty(len(entries), list(columns.items()))
    table["k"], table["covariance"] = zip(*(each.key for each in entries), strict=True)
    table["repaired"] = [bool(each.fit.repaired) for each in entries]
    for name in columns.keys() - {"k", "covariance", "repaired"}:
        table[name] = [getattr(each.fit, name) for each in entries]
    return table


def _as_kinds(covariances: str | Iterable[str]) -> list[str]:
    if isinstance(covariances, str):
        covariances = MCLUST_NAMES if covariances == "all" else [covariances]
    return [as_structure(kind, "covariances").name for kind in covariances]
