"""Fit a mixture of any family: restarts, and the result."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._runtime.buffers import Array
from .._runtime.options import Random, Seed, as_choice, as_count, as_generator
from .._runtime.progress import Progress, Reporter, reporting, warn_unless_converged
from .._runtime.results import public_result
from .._runtime.summary import listed
from .driver import Climb, Point
from .family import Family, M, Schedule
from .model import HasModel, Model
from .repairs import Verdict, cause_of, warn_of_repairs
from .rough.approach import Finish, approached

P = TypeVar("P")

if TYPE_CHECKING:  # Checkers bring this module with them. Its default keeps a bare `MixtureFit` valid.
    import typing_extensions

    ModelT = typing_extensions.TypeVar("ModelT", bound=Model, covariant=True, default=Any)
else:
    ModelT = TypeVar("ModelT", bound=Model, covariant=True)


@public_result
class MixtureFit(HasModel, Generic[ModelT]):
    """A mixture that was fitted by EM, with the labels of its rows and the record of the fit.

    `gmm` returns one, and so do the fits of the other families, but for `bayesian_gmm`. Any function that
    takes a model takes a fit too. For type checkers it is generic in its model, as in
    `MixtureFit[GaussianModel]`.

    Attributes
    ----------
    model : GaussianModel, or the model of another family
        The fitted parameters.
    labels : ndarray of shape (n,), int32
        Each row's most probable component, or -1 for a noise component.
    log_likelihood : float
        The weighted total over the rows.
    history : ndarray of shape (n_iter + 1,)
        The log-likelihood at the start and after each update. With a prior, its log density is added.
    bic, aic : float
        The Bayesian and Akaike information criteria, by which to compare fits of the same rows. Lower is
        better. Fixed parameters count unless a model gave them. Rows with no observed cell do not count.
    n_iter : int
        The updates made from the start that was kept. The search for that start is not counted.
    converged : bool
        Whether the fit stopped because it had settled.
    n_passes : int
        The passes over the rows (E-steps) from that start. An accelerated update takes several.
    repaired : tuple of int
        The components that lost all their rows, or collapsed onto too few. A collapse inflates the
        likelihood.
    prior : GaussianPrior, BernoulliPrior or None
        The prior that was used, with its defaults filled in.
    total_weight : float or None
        The sum of `sample_weight`, or else the number of rows. Fits from older files have None.
    icl : float or None
        The integrated completed likelihood criterion: `bic` less twice the log probability of the `labels`.
        It prefers components that do not overlap. Fits from older files may have None.
    strays : tuple of int
        Those of the `repaired` components that set a few gross outliers apart, such as sentinel values. For
        `bic` and `aic`, they are taken to be as wide as an ordinary component.
    notes : tuple of str
        Anything else that a reader of the fit should know, as its summary gives it.
    entropy : float or None
        That of the responsibilities, in nats, as a weighted total over the rows. It is 0 if every label is
        sure, and at most n log k. Fits from older files have None.
    """

    model: ModelT
    labels: Array
    log_likelihood: float
    history: Array = field(repr=False)
    bic: float
    aic: float
    n_iter: int
    converged: bool
    n_passes: int = field(repr=False)
    repaired: tuple[int, ...] = field(repr=False)
    prior: Any = field(repr=False)
    total_weight: float | None = field(default=None, repr=False)
    icl: float | None = field(default=None, repr=False)
    strays: tuple[int, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    entropy: float | None = field(default=None, repr=False)

    @property
    def _failed(self) -> list[int]:
        """The repaired components that are no strays."""
        return [component for component in self.repaired if component not in self.strays]

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | ({} if self.icl is None else {"icl": self.icl})

    def _notes(self) -> list[str]:
        notes, sizes = super()._notes(), self._sizes
        if self._failed:
            notes.append(
                f"Repaired after emptying or collapsing: {listed(self._failed, 'component')}. "
                "A collapse inflates the likelihood; try a lower k."
            )
        if self.strays:
            notes.append(
                f"Collapsed onto stray rows, far from all the others: {listed(self.strays, 'component')}. "
                "That inflates log_likelihood, but not bic or aic. gmm(noise=True) would call them noise."
            )
        if sizes is not None and self.total_weight not in (None, len(self.labels)):
            notes.append("Sizes count each row once, whatever its sample_weight.")
        return [*notes, *self.notes]


class Run(NamedTuple):
    """One climb, the E-steps that it took, and what went wrong with its components."""

    climb: Climb
    passes: int
    emptied: set[int]
    verdict: Verdict

    @property
    def rank(self) -> tuple[int, float]:
        return self.verdict.rank(self.climb.top.objective)

    @property
    def repaired(self) -> tuple[int, ...]:
        return tuple(sorted(self.emptied.union(each.component for each in self.verdict.collapses)))


# The starts of one restart. A search leaves two if only whole fits can tell which is better.
Draw = Callable[[Random, Reporter], Sequence[Any]]


class Starter(Protocol):
    """Where a fit's climbs begin, and how its labels become the caller's. `Starts` is the local one."""

    def chosen(self, init: Any, n_init: int) -> tuple[Draw, int]:
        """What draws the starts that `init` asks for, and how many times that is worth doing."""

    def labels(self, model: Any, of_rows: Array) -> Any:
        """Given those of the last E-step."""


# From the top of a finished climb, a start that may lead higher, or None.
Refinement = Callable[[Point, Reporter, Random], Any]


def fit_mixture(
    family: Family[Any],
    starts: Starter,
    init: Any,
    n_init: Any,
    schedule: Schedule,
    rng: Seed,
    progress: Progress,
    refinement: Refinement | None = None,
    publish: Callable[[Run, Family[Any], Any], Any] | None = None,
    is_start_free: bool = False,
) -> Any:
    """All that a public function has left to do, once it has its family and its starts.

    It keeps the best of `n_init` climbs, and of one more from any `refinement`. The result is a `MixtureFit`,
    unless `publish` makes another from that run, the family and the labels.

    A default fit approaches the top by quicker means, and makes only its last steps exactly. So does one
    whose `init` and `tol` are not the caller's, which is to say that it `is_start_free`.
    """
    generator = as_generator(rng)
    draw_starts, n_init = starts.chosen(init, as_count(n_init, "n_init"))
    is_given = isinstance(getattr(init, "model", init), Model)
    # The caller's model may lie below the floor, and must be free to leave it.
    schedule = schedule._replace(free_steps=int(is_given))

    is_default = isinstance(init, str) and init == "auto" and schedule.looks_ahead
    approaches = (is_default or is_start_free) and schedule.max_iter > 0 and not family.fixed

    def run(start: Any, pace: Schedule, reporter: Reporter) -> Run:
        climbed = family.climb(family.begin(start), pace, reporter)
        passes, verdict = family.passes, family.verdict(climbed.top) if schedule.max_iter else Verdict()
        return Run(climbed, passes, family.emptied, verdict)

    def runs(reporter: Reporter) -> Iterator[Run]:
        for _ in reporter.restarts(n_init):
            finalists = draw_starts(generator, reporter)
            finishes = [Finish(start, schedule) for start in finalists]
            if approaches and not reporter.stopped:
                finishes = approached(family, finalists, schedule, reporter)
            for start, pace in finishes:
                yield run(start, pace, reporter)
                if reporter.stopped:
                    return

    with reporting(progress, "EM") as reporter:
        best = max(runs(reporter), key=_rank)
        may_go_on = schedule.max_iter > 0 and not reporter.stopped
        if refinement and may_go_on and (start := refinement(best.climb.top, reporter, generator)):
            reporter.restart += 1
            best = max(best, run(start, schedule, reporter), key=_rank)
    warn_unless_converged(best.climb.converged, schedule.tol, schedule.max_iter, reporter)
    warn_of_repairs(best.emptied, best.verdict, family.source.names)
    model, (_, labels), _ = best.climb.top
    if publish:
        return publish(best, family, starts.labels(model, labels))
    # Values that a start took from the rows were estimated, though EM then left them alone.
    given = family.fixed if is_given else ()
    return _as_fit(best, family, starts.labels(model, labels), family.n_parameters(model, given))


def _rank(run: Run) -> tuple[int, float]:
    return run.rank


def _as_fit(run: Run, family: Family[M], labels: Any, n_parameters: int) -> MixtureFit[M]:
    (model, (stats, _), _), tally = run.climb.top, family.source.tally
    deviance = -2 * (stats.log_likelihood - run.verdict.inflation) * tally.rows_per_weight
    causes = [f"Component {cause_of(run.verdict.inward, family.source.names)}."] if run.verdict.inward else []
    bic = deviance + n_parameters * math.log(max(tally.evidence, 1))
    doubt_of_labels, entropy = family.source.doubts(model).tolist()
    return MixtureFit(
        model=model._frozen()._named(family.source.names),
        labels=labels,
        log_likelihood=stats.log_likelihood,
        history=np.array(run.climb.history),
        bic=bic,
        aic=deviance + 2 * n_parameters,
        n_iter=len(run.climb.history) - 1,
        converged=run.climb.converged,
        n_passes=run.passes,
        repaired=run.repaired,
        prior=family.prior,
        total_weight=tally.mass,
        icl=bic + 2 * doubt_of_labels * tally.rows_per_weight,
        strays=run.verdict.strays,
        notes=(*causes, *model._caveats(n_parameters)),
        entropy=entropy,
    )


def as_prior(prior: Any, prior_type: type[P]) -> P | None:
    if prior is None or isinstance(prior, prior_type):
        return prior
    as_choice(prior, f"prior, if not None or a {prior_type.__name__},", ("auto",))
    return prior_type()
