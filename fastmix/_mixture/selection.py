"""Choose the number and shape of Gaussian components."""

from collections.abc import Iterable
from dataclasses import field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from .._runtime.buffers import Array
from .._runtime.frames import Names, column_title, names_of
from .._runtime.inputs import as_weights
from .._runtime.options import Seed, as_choice, as_cluster_count, as_count, as_generator
from .._runtime.progress import Progress, reporting, warn
from .._runtime.results import Predictor, public_result
from .._runtime.settings import job
from .._runtime.summary import counted
from .._runtime.summary_table import Table
from .fit import MixtureFit, ModelT
from .gaussian.fit import as_options
from .gaussian.known import as_known, with_known
from .gaussian.model import GaussianModel
from .gaussian.search.candidates import Candidate, Candidates, Key
from .gaussian.search.constant import columns_to_leave_out, with_columns_restored
from .gaussian.structures import COVARIANCES, MCLUST_NAMES, ONE_COLUMN_NAMES, as_structure
from .model import HasModel
from .rows import as_cells
from .starts import Training

if TYPE_CHECKING:  # As for `ModelT`, a default keeps a bare `Selection` valid.
    import typing_extensions

    FitT = typing_extensions.TypeVar("FitT", bound=Predictor, covariant=True, default=Any)
else:
    FitT = TypeVar("FitT", bound=Predictor, covariant=True)


@public_result
class Selection(HasModel, Generic[FitT]):
    """The fits that `select_gmm` or `select` compared, and the best of them.

    Any function that takes a model takes a selection too, and uses the best fit.

    Attributes
    ----------
    best : MixtureFit, or another result
        The fit with the best criterion, among those that have not collapsed if there are any.
    table : structured ndarray
        A row for each candidate. `pandas.DataFrame` takes it as it is. The fields are k, covariance,
        log_likelihood, bic, aic, and icl if that is the criterion; and these flags:

        - converged: it reached the end of its climb.
        - repaired: a component emptied, collapsed, or set stray rows apart.
        - collapsed: it was repaired for another reason than stray rows, and so could not win.
        - cut_short: it was too far behind to be worth finishing, so its scores may be a little too poor.

        Tables from older files lack the last two. That of `select` has k, the criterion, and whichever of
        these, `entropy`, `inertia` and `cost` its fits have.
    criterion : {"bic", "aic", "icl", "silhouette"}
        What the fits were compared by.
    notes : tuple of str
        What a reader should know of the choice, such as that collapses decided it. The summary has them.
    """

    best: FitT
    table: Array
    criterion: str
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def model(self: "Selection[MixtureFit[ModelT]]") -> ModelT:  # type: ignore[override]
        """The parameters of the best fit, if that is a mixture."""
        return self.best.model

    @property
    def labels(self) -> Array:
        """Those of the best fit."""
        return np.asarray(cast(Any, self.best).labels)

    @property
    def k(self) -> int:
        """The number of clusters that was chosen."""
        return int(self._ranked["k"][0])

    @property
    def feature_names(self) -> Names:
        """The names of the columns, if the rows were a frame."""
        return names_of(self.best)

    def _predict(self, X: Any) -> Array:
        return np.asarray(self.best._predict(X))

    def _predict_without_noise(self, X: Any) -> Array:
        return np.asarray(self.best._predict_without_noise(X))

    def _outlier_score(self, X: Any) -> Array:
        return np.asarray(self.best._outlier_score(X))

    @property
    def _collapsed(self) -> Array:
        return self.table["collapsed" if "collapsed" in self._columns else "repaired"]

    @property
    def _columns(self) -> tuple[str, ...]:
        return self.table.dtype.names or ()

    @property
    def _ranked(self) -> Array:
        return self.table[
            np.lexsort((losses_of(self.table[self.criterion], self.criterion), self._collapsed))
        ]

    def _headline(self) -> str:
        return f"{self.best._headline()}, the best of {counted(len(self.table), 'fit')}"

    def _facts(self) -> dict[str, Any]:
        return {"criterion": self.criterion, **self.best._facts()}

    def _tables(self) -> list[Table]:
        ranked = self._ranked
        columns = {
            name: ranked[name] for name in ("k", "covariance", self.criterion) if name in self._columns
        }
        if self.criterion != "silhouette":
            columns["above best"] = ranked[self.criterion] - ranked[self.criterion][0]
        further = ("log_likelihood", "inertia", "cost", "converged", "repaired")
        columns |= {name: ranked[name] for name in further if name in self._columns}
        return [*self.best._tables(), Table("candidates", columns, rows_are="candidates")]

    def _notes(self) -> list[str]:
        notes, ks = [*self.best._notes(), *self.notes], self.table["k"]
        if ks.min() < ks.max() == self.k:
            notes.append("The best k is the largest that was tried, so a larger one may be better still.")
        return notes


def losses_of(scores: Any, criterion: str) -> Any:
    """Lower is better, and a score that is undefined is the worst."""
    return np.where(np.isnan(scores), np.inf, np.negative(scores) if criterion == "silhouette" else scores)


def as_ks(ks: Any) -> list[int]:
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be an iterable of integers, such as range(1, 10), not {ks!r}")
    return [as_count(k, "k") for k in ks]


def structured(columns: dict[str, Any]) -> Array:
    table = np.empty(
        len(columns["k"]), [(name, np.asarray(values).dtype) for name, values in columns.items()]
    )
    for name, values in columns.items():
        table[name] = values
    return table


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
) -> Selection[MixtureFit[GaussianModel]]:
    """Choose the number of Gaussian components, and the form of their covariances.

    It fits `gmm` for every k and every form, and keeps the fit with the lowest criterion. Each criterion
    weighs the likelihood against the number of parameters. A fit that has collapsed is chosen only if all
    have, since that inflates its likelihood. One that only sets stray rows apart may win. Constant columns
    have no say in the choice.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The data: n rows of d numbers. 1-D input is one column.
    ks : iterable of int
        The numbers of components to try, such as `range(1, 10)`.
    covariances : str or iterable of str
        The forms to try: any that `gmm` takes, or "all" for mclust's 14 ("E" and "V" for one column). The
        default is "full", "tied", "diag" and "spherical". The leading candidates also start from each other's
        fits. If any form has one of mclust's names, all share their first starts, and only those that may
        still win are fitted to the end. With `init`, `n_init`, `fixed`, `noise` or `known`, each is a fit of
        its own.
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
    ks, kinds = [as_cluster_count(k, len(cells)) for k in as_ks(ks)], _as_kinds(covariances, cells.shape[1])
    if not ks or not kinds:
        raise ValueError("ks and covariances must not be empty")
    is_free = not {"init", "n_init", "fixed", "noise", "known"} & set(options)
    shares_starts = is_free and not set(kinds) <= set(COVARIANCES)
    if "covariance" in options:
        raise TypeError("select_gmm takes covariances, the forms to choose among, and not covariance")
    training, settings = Training(cells, ks[0], weights, missing, names_of(X)), as_options(options)
    left_out = columns_to_leave_out(training, settings)
    compared = training.in_columns(~left_out) if left_out.any() else training
    candidates = Candidates(compared, ks, kinds, criterion, settings, generator)
    keys = _fit_all(candidates, shares_starts, is_free, progress)
    entries, best = [candidates.fitted[key] for key in keys], candidates.ranked[0]
    table, notes = _table_of(entries, criterion), _on_collapses(entries, best, criterion)
    if left_out.any():
        start = with_columns_restored(best.fit.model, training, left_out)
        whole = Candidates(training, ks, kinds, criterion, settings, generator).fit_from(start)
        for name in {"log_likelihood", "bic", "aic", criterion}:
            table[name] = table[name] - getattr(best.fit, name) + getattr(whole.fit, name)
        best, notes = whole, [*notes, _on_constants(left_out, training.rows.names)]
    for message in best.warnings:
        warn(message)
    labels = training.labels_by(best.fit.model)
    if settings.known is not None:
        labels = with_known(labels, as_known(settings.known, len(cells), best.key[0]))
    return Selection(replace(best.fit, labels=labels), table, criterion, tuple(notes))


def _fit_all(candidates: Candidates, shares_starts: bool, is_free: bool, progress: Progress) -> list[Key]:
    """Returns those that were fitted before any stop, in their order. They may help each other if free."""
    keys = []
    with reporting(progress, "select_gmm") as reporter:
        for candidate in candidates.from_shared_starts() if shares_starts else candidates.each_alone():
            candidates.keep(candidate)
            keys.append(candidate.key)
            if reporter.step(len(keys), candidates.ranked[0].score):
                return keys
        if shares_starts:
            candidates.finish_contenders()
            candidates.search_for_leaders()
        if is_free:
            candidates.start_from_neighbors()
            candidates.finish_contenders()
    return keys


def _table_of(entries: list[Candidate], criterion: str) -> Array:
    scores = ["log_likelihood", "bic", "aic"]
    columns: dict[str, Any] = {"k": np.array([each.key[0] for each in entries], "i8")}
    columns |= {"covariance": np.array([each.key[1] for each in entries], "U9")}
    columns |= {name: [getattr(each.fit, name) for each in entries] for name in scores}
    columns |= {"converged": [each.fit.converged and not each.cut_short for each in entries]}
    columns |= {"repaired": [bool(each.fit.repaired) for each in entries]}
    if criterion == "icl":
        columns |= {"icl": [each.score for each in entries]}
    columns |= {name: [getattr(each, name) for each in entries] for name in ("collapsed", "cut_short")}
    return structured(columns)


def _on_collapses(entries: list[Candidate], best: Candidate, criterion: str) -> list[str]:
    if not (passed_over := [each for each in entries if each.collapsed and each.score < best.score]):
        return []
    note = f"Collapses decided this: {counted(len(passed_over), 'fit')} of lower {criterion} could not win."
    # The simplest shows the cause best.
    if explained := [each for each in passed_over if each.fit.notes]:
        simplest = min(explained, key=lambda each: each.fit.model.n_parameters)
        note += f" See k={simplest.key[0]}, {simplest.key[1]}. {simplest.fit.notes[0]}"
    return [note]


def _on_constants(left_out: Array, names: Names) -> str:
    titles = ", ".join(column_title(column, names) for column in np.flatnonzero(left_out).tolist())
    return (
        f"The fits were compared without the constant columns ({titles}). The best one has them, and all "
        "scores in the table are shifted by what they add to its own."
    )


def _as_kinds(covariances: str | Iterable[str], d: int) -> list[str]:
    if isinstance(covariances, str):
        every = MCLUST_NAMES if d > 1 else ONE_COLUMN_NAMES
        covariances = every if covariances == "all" else [covariances]
    return [as_structure(kind, "covariances").name for kind in covariances]
