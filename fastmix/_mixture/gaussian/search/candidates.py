"""Fit the candidates among which `select_gmm` chooses."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._runtime.buffers import part_of
from ...._runtime.options import Random
from ...._runtime.pool import row_ranges, run_each
from ...._runtime.progress import Message, quietly
from ...fit import MixtureFit
from ...rows import Rows
from ...source import LocalSource
from ...starts import Training
from ..fit import GaussianOptions, fit_gaussians
from ..floor import as_reg_covar
from ..model import GaussianModel
from ..passes.dense import require_memory_for
from ..passes.plan import suits_one_thread
from ..structures import STRUCTURES
from .shared import shared_starts

T = TypeVar("T")

# Where starts are shared, every candidate first climbs to this `tol`.
_FIRST_TOL = 5e-5
# It goes on if its criterion is within this much of the best, and this much more for each row.
_REACH, _REACH_A_ROW = 10.0, 0.01
# This many of the best also search for a start of their own, as do those next to the best in k.
_SEARCHERS = 3
# Among so few rows, local optima differ by more than the candidates do, so those searches are refined.
_FEW_ROWS = 1000


class Candidate(NamedTuple):
    """A fit, the value of the criterion, and the warnings that were held back."""

    fit: MixtureFit[GaussianModel]
    score: float
    warnings: list[Message]

    @property
    def key(self) -> tuple[int, str]:
        return len(self.fit.model.weights), self.fit.model.covariance

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. A collapse inflates the likelihood, so any fit without one comes first."""
        return bool(self.fit.repaired), self.score

    def without_labels(self) -> "Candidate":
        return self._replace(fit=replace(self.fit, labels=np.empty(0, np.int32)))


class Candidates:
    """Each k with each kind of covariance, on the rows of one `training`."""

    def __init__(
        self,
        training: Training,
        ks: list[int],
        kinds: list[str],
        criterion: str,
        options: GaussianOptions,
        rng: Random,
    ) -> None:
        self._training, self._source, self._options = training, LocalSource(training.rows), options
        self._ks, self._kinds, self._criterion, self._rng = ks, kinds, criterion, rng

    def each_alone(self) -> Iterator[Candidate]:
        for k in self._ks:
            for kind in self._kinds:
                yield self._fit(k, kind, False, self._rng)

    def from_shared_starts(self) -> Iterator[Candidate]:
        """A first fit of each."""
        structures, rows = [STRUCTURES[kind] for kind in self._kinds], self._source.rows
        most = self._training.with_k(max(self._ks)).k
        for structure in structures:
            require_memory_for(most, rows.X.shape[1], structure)
        added = as_reg_covar(self._options.reg_covar)
        searches = [functools.partial(shared_starts, self._source, k, structures, added) for k in self._ks]
        first: dict[str, Any] = {"tol": _FIRST_TOL} if self._options.tol is None else {}
        for k, starts in zip(self._ks, self._run(searches), strict=True):
            pairs = zip(self._kinds, starts, strict=True)
            yield from self._run(
                [
                    functools.partial(self._fit, k, kind, init=start or "auto", **first)
                    for kind, start in pairs
                ]
            )

    def finished(self, firsts: list[Candidate]) -> Iterator[Candidate]:
        """Further fits of those that may yet be the best."""
        best, *_ = ranked = sorted(firsts, key=lambda candidate: candidate.rank)
        reach = best.score + _REACH + _REACH_A_ROW * self._source.tally.evidence
        near = [each for each in ranked if each.rank <= (best.rank[0], reach) and self._options.tol is None]
        k, kind = best.key
        beside = [(other, kind) for other in (k - 1, k + 1) if other in self._ks]
        searchers = dict.fromkeys([each.key for each in ranked[:_SEARCHERS]] + beside)
        thorough: dict[str, Any] = {"refine": True} if self._source.tally.n_rows <= _FEW_ROWS else {}
        tasks = [functools.partial(self._fit, *key, **thorough) for key in searchers if key[0] > 1]
        tasks += [functools.partial(self._fit, *each.key, init=each.fit.model) for each in near]
        for start in range(0, len(tasks), len(STRUCTURES)):  # A few at a time, since each has labels.
            yield from self._run(tasks[start : start + len(STRUCTURES)])

    def _run(self, tasks: Sequence[Callable[[bool, Random], T]]) -> list[T]:
        """Small fits are told that they run side by side. Each has its own seed, so order is no matter."""
        are_small = all(
            suits_one_thread(self._source.rows, max(self._ks), STRUCTURES[kind]) for kind in self._kinds
        )
        seeds = self._rng.integers(2**63, size=len(tasks))

        def run(place: int) -> T:
            return tasks[place](are_small, np.random.default_rng(seeds[place]))

        return run_each(run, range(len(tasks))) if are_small else list(map(run, range(len(tasks))))

    def _fit(self, k: int, kind: str, side_by_side: bool, rng: Random, **changes: Any) -> Candidate:
        with quietly() as held_back:
            options = self._options._replace(covariance=kind, **changes)
            fit = fit_gaussians(self._training.with_k(k), options, rng, None, side_by_side)
        if self._criterion == "icl":
            fit = replace(fit, icl=fit.bic - 2 * self._log_certainty(fit))
        return Candidate(fit, getattr(fit, self._criterion), held_back)

    def _log_certainty(self, fit: MixtureFit[GaussianModel]) -> float:
        """The log probability of the rows' labels, counted as BIC counts rows."""
        rows, terms = self._source.rows, []
        for part in row_ranges(len(rows.X), 20.0 * fit.model.means.size):
            piece = Rows(rows.X[part], part_of(rows.weights, part), "marginalize")
            logs = np.log(fit.model._table(piece).max(axis=1), dtype=np.float64) * ~np.isnan(piece.X).all(
                axis=1
            )
            terms.append(logs.sum() if piece.weights is None else piece.scale * (logs * piece.weights).sum())
        return math.fsum(terms) * rows.scale * self._source.tally.rows_per_weight
