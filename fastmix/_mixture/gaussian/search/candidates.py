"""Fit the candidates among which `select_gmm` chooses."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._runtime.options import Random
from ...._runtime.pool import run_each
from ...._runtime.progress import Message, quietly
from ...fit import MixtureFit
from ...starts import Training
from ..em import GaussianEM, spec_for
from ..fit import GaussianOptions, fit_gaussians
from ..floor import as_reg_covar
from ..model import GaussianModel
from ..passes.dense import require_memory_for
from ..passes.plan import suits_one_thread
from ..structures import STRUCTURES
from .neighbors import start_from_neighbors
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
# This many of the best start from their neighbours, in at most so many rounds. Those of the same k that
# count as neighbours are the best few.
_CONTENDERS, _MOST_ROUNDS, _OF_SAME_K = 6, 4, 2

Key = tuple[int, str]


class Candidate(NamedTuple):
    """A fit without its labels, the value of the criterion, and the warnings that were held back.

    It was `cut_short` if it stopped at a looser tolerance than the caller's.
    """

    fit: MixtureFit[GaussianModel]
    score: float
    warnings: list[Message]
    cut_short: bool

    @property
    def key(self) -> Key:
        return len(self.fit.model.weights), self.fit.model.covariance

    @property
    def collapsed(self) -> bool:
        return bool(self.fit._failed)

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. A collapse inflates the likelihood, so any fit without one comes first."""
        return self.collapsed, self.score


class Candidates:
    """Each k with each kind of covariance, on the rows of one `training`. `fitted` has the best of each."""

    def __init__(
        self,
        training: Training,
        ks: list[int],
        kinds: list[str],
        criterion: str,
        options: GaussianOptions,
        rng: Random,
    ) -> None:
        self._training, self._source, self._options = training, training.source, options
        self._ks, self._kinds, self._criterion, self._rng = ks, kinds, criterion, rng
        self._has_few_rows = self._source.tally.n_rows <= _FEW_ROWS
        self.fitted: dict[Key, Candidate] = {}

    @property
    def ranked(self) -> list[Candidate]:
        return sorted(self.fitted.values(), key=lambda candidate: candidate.rank)

    def keep(self, candidate: Candidate | None) -> None:
        if candidate and candidate.rank <= self.fitted.get(candidate.key, candidate).rank:
            self.fitted[candidate.key] = candidate

    def each_alone(self) -> Iterator[Candidate]:
        for k in self._ks:
            for kind in self._kinds:
                yield self._fit(k, kind, self._rng)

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

    def fit_from(self, start: GaussianModel) -> Candidate:
        return self._fit(len(start.weights), start.covariance, self._rng, init=start, refine=False)

    def finish_contenders(self) -> None:
        """Those that were cut short and may yet be the best. If one then collapses, others come up."""
        while True:
            best, *_ = ranked = self.ranked
            reach = best.collapsed, best.score + _REACH + _REACH_A_ROW * self._source.tally.evidence
            if not (near := [each for each in ranked if each.cut_short and each.rank <= reach]):
                return
            tasks = [functools.partial(self._fit, *each.key, init=each.fit.model) for each in near]
            self.fitted |= {each.key: each for each in self._run(tasks)}

    def search_for_leaders(self) -> None:
        """Give them the search for a start that `gmm` would have made."""
        thorough: dict[str, Any] = {"refine": True} if self._has_few_rows else {}
        keys = self._leaders(_SEARCHERS)
        for candidate in self._run([functools.partial(self._fit, *key, **thorough) for key in keys]):
            self.keep(candidate)

    def start_from_neighbors(self) -> None:
        """Until no contender has a neighbour's fit that it has not tried."""
        tried = set[tuple[Key, Key, float]]()
        for _ in range(_MOST_ROUNDS):
            tasks = []
            for key in self._leaders(_CONTENDERS):
                offers = {(key, each.key, round(each.score)): each.fit.model for each in self._neighbors(key)}
                if models := [model for offer, model in offers.items() if offer not in tried]:
                    tasks.append(functools.partial(self._fit_from_neighbors, key, models))
                tried.update(offers)
            for candidate in self._run(tasks):
                self.keep(candidate)

    def _leaders(self, count: int) -> list[Key]:
        """So many of the best, and those next to the very best in k. One component needs no start."""
        keys = [each.key for each in self.ranked[:count]]
        k, kind = keys[0]
        keys += [(k - 1, kind), (k + 1, kind)]
        return [key for key in dict.fromkeys(keys) if key in self.fitted and key[0] > 1]

    def _neighbors(self, key: Key) -> list[Candidate]:
        """Among many rows, splits and merges are left to the best at each k, and the best structure."""
        (k, kind), ranked = key, self.ranked
        same_k = [each for each in ranked if each.key[0] == k]
        resizes = self._has_few_rows or key == same_k[0].key or kind == ranked[0].key[1]
        beside = [self.fitted.get((other, kind)) for other in (k - 1, k + 1) if resizes]
        return [each for each in same_k if each.key != key][:_OF_SAME_K] + [each for each in beside if each]

    def _fit_from_neighbors(self, key: Key, models: list[GaussianModel], rng: Random) -> Candidate | None:
        k, kind = key
        spec = spec_for(self._source, STRUCTURES[kind], as_reg_covar(self._options.reg_covar))
        start = start_from_neighbors(
            GaussianEM(self._source, k, spec), self.fitted[key].fit.model, models, rng
        )
        return self._fit(k, kind, rng, init=start) if start else None

    def _run(self, tasks: Sequence[Callable[[Random], T]]) -> list[T]:
        """Small fits run side by side. Each has its own seed, so order is no matter."""
        are_small = all(
            suits_one_thread(self._source.rows, max(self._ks), STRUCTURES[kind]) for kind in self._kinds
        )
        seeds = self._rng.integers(2**63, size=len(tasks))

        def run(place: int) -> T:
            return tasks[place](np.random.default_rng(seeds[place]))

        return run_each(run, range(len(tasks))) if are_small else list(map(run, range(len(tasks))))

    def _fit(self, k: int, kind: str, rng: Random, **changes: Any) -> Candidate:
        with quietly() as held_back:
            options = self._options._replace(covariance=kind, **changes)
            is_start_free = "init" in changes and self._options.tol is None
            fit = fit_gaussians(self._training.with_k(k), options, rng, None, is_start_free)
        fit = replace(fit, labels=np.empty(0, np.int32))
        # One component with no gaps is fitted in one step, whatever the tolerance.
        cut_short = "tol" in changes and (k > 1 or self._source.rows.patterns is not None)
        return Candidate(fit, getattr(fit, self._criterion), held_back, cut_short)
