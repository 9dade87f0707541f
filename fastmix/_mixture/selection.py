"""Choose the number and shape of Gaussian components."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import names_of
from .._runtime.inputs import as_weights
from .._runtime.options import Seed, as_choice, as_cluster_count, as_generator
from .._runtime.progress import Progress, reporting, warn
from .._runtime.results import public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .._runtime.summary_table import Table
from .fit import MixtureFit
from .gaussian.fit import as_options
from .gaussian.model import GaussianModel
from .gaussian.search.candidates import Candidate, Candidates
from .gaussian.structures import COVARIANCES, MCLUST_NAMES, as_structure
from .model import HasModel
from .rows import as_cells
from .starts import Training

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
    """The Gaussian mixtures that `select_gmm` compared, and the best of them.

    Any function that takes a model takes a selection too, and uses the best fit.

    Attributes
    ----------
    best : MixtureFit
        The fit with the lowest criterion, among those that needed no repair if there are any.
    table : structured ndarray
        A row for each candidate, with the fields k, covariance, log_likelihood, bic, aic, converged and
        repaired; and icl, if that is the criterion. `pandas.DataFrame` takes it as it is.
    criterion : {"bic", "aic", "icl"}
        What the fits were compared by.
    """

    best: MixtureFit[GaussianModel]
    table: Array
    criterion: str

    @property
    def model(self) -> GaussianModel:  # type: ignore[override]
        """The parameters of the best fit."""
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
    """Choose the number of Gaussian components, and the form of their covariances.

    It fits `gmm` for every k and every form, and keeps the fit with the lowest criterion. Each criterion
    weighs the likelihood against the number of parameters. A fit that needed repair is chosen only if all
    did, since a collapse inflates its likelihood.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers. 1-D input is one column.
    ks : iterable of int
        The numbers of components to try, such as `range(1, 10)`.
    covariances : str or iterable of str
        The forms to try: any that `gmm` takes, or "all" for mclust's 14. The default is "full", "tied",
        "diag" and "spherical". If any has one of mclust's names, the candidates share their starts, and only
        those that may still win are fitted to the end. With `init`, `n_init` or `fixed`, each is a fit of its
        own.
    criterion : {"bic", "aic", "icl"}, default "bic"
        AIC charges less for a parameter than BIC does, so it tends to choose more components. ICL is BIC less
        twice the log probability of the rows' labels, so it prefers components that do not overlap.
    missing : {"raise", "marginalize"}, default "raise"
        Whether a NaN in X is an error, or a cell that is missing at random.
    sample_weight : array_like of shape (n,), optional
        How much each row counts; by default 1. A whole number acts like that many copies of the row.
    rng : int, Generator or RandomState, optional
        The seed or source of the random numbers. By default each call draws afresh.
    progress : bool or callable, optional
        True shows a progress bar. A callable is given a `Step` after each candidate, and may return True to
        stop there and get the best so far.
    **options
        Any other arguments of `gmm`, such as `prior` or `n_init`. They apply to every candidate.

    Returns
    -------
    Selection
        The `best` fit, and a `table` of all the candidates. `fastmix.plot.selection` draws that table.

    References
    ----------
    Fraley, C. and Raftery, A. (2002). Model-based clustering, discriminant analysis, and density estimation.
    Journal of the American Statistical Association.

    For ICL: Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a mixture model for clustering with
    the integrated completed likelihood. IEEE Transactions on Pattern Analysis and Machine Intelligence.

    Examples
    --------
    >>> import fastmix as fm
    >>> X = fm.sample(fm.GaussianModel([0.5, 0.5], [0, 10], [1, 1]), 400, rng=0).points
    >>> found = fm.select_gmm(X, range(1, 4), covariances="tied", rng=0)
    >>> len(found.model.weights), found.table["k"].tolist()
    (2, [1, 2, 3])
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
    if "covariance" in options:
        raise TypeError("select_gmm takes covariances, the forms to choose among, and not covariance")
    training = Training(cells, ks[0], weights, missing, names_of(X))
    candidates = Candidates(training, ks, kinds, criterion, as_options(options), generator)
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
