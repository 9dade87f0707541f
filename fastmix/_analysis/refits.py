"""Fit a mixture again, from its own parameters, to its rows under other weights."""

import functools
from typing import Any, NamedTuple, cast

import numpy as np

from .._mixture.composite.mixed import MixedModel
from .._mixture.composite.mixed_fit import mixed_starts
from .._mixture.composite.noisy import NoisyModel
from .._mixture.composite.noisy_em import NoisyEM
from .._mixture.discrete.bernoulli import BernoulliModel
from .._mixture.discrete.bernoulli_fit import BinomialEM
from .._mixture.discrete.categorical import CategoricalModel
from .._mixture.discrete.categorical_fit import CategoricalEM
from .._mixture.discrete.poisson import PoissonModel
from .._mixture.discrete.poisson_fit import PoissonEM
from .._mixture.driver import Point
from .._mixture.family import Family, Schedule, as_fixed
from .._mixture.fit import MixtureFit
from .._mixture.gaussian.batch import batch_size, climb_batch
from .._mixture.gaussian.em import GaussianEM, spec_for
from .._mixture.gaussian.floor import as_reg_covar
from .._mixture.gaussian.known import PartlyKnown
from .._mixture.gaussian.model import GaussianModel
from .._mixture.gaussian.structures import STRUCTURES
from .._mixture.search.matching import best_matching
from .._mixture.source import LocalSource, Source
from .._mixture.starts import Training
from .._mixture.student.em import StudentEM
from .._mixture.student.model import StudentModel
from .._runtime.buffers import Array
from .._runtime.progress import Reporter
from .parameters import Parameters, parameters_of

_DISCRETE: dict[type, Any] = {
    BernoulliModel: BinomialEM,
    CategoricalModel: CategoricalEM,
    PoissonModel: PoissonEM,
}
_MOST_UPDATES = 2000


class Refits(NamedTuple):
    """The `parameters` of those that are sound, along one more axis; and how many did not converge."""

    parameters: Parameters
    is_sound: Array
    n_unconverged: int


class Refitter:
    """For a `fit` of these rows, with the options that it was made with. `known` is in the rows' order."""

    def __init__(
        self, fit: MixtureFit[Any], training: Training, reg_covar: Any, fixed: Any, known: Array | None
    ) -> None:
        self.model, self._rows, self._known, self._k = (
            fit.model._named(None),
            training.rows,
            known,
            training.k,
        )
        self._family = _family_of(fit, training, reg_covar)
        self.parameter_names = self._family.parameter_names
        self._fixed = as_fixed(fixed, tuple(name for name in self.parameter_names if name != "noise_weight"))
        if self._fixed and isinstance(self.model, StudentModel | MixedModel):
            raise ValueError(f"a {type(self.model).__name__} is never fitted with fixed")
        if known is not None and not isinstance(self.model, GaussianModel | NoisyModel):
            raise ValueError(f"a {type(self.model).__name__} is never fitted with known")
        self._labels = self.model._table(self._rows).argmax(axis=1)
        self._batch_size = batch_size(self.family_under(self._rows.masses))

    @property
    def batch_size(self) -> int:
        return self._batch_size or 1

    def refits(self, weights: Array, least_gain: float) -> Refits:
        """One for each row of the weights."""
        is_sound, found = np.zeros(len(weights), bool), self._estimates_of(self.model, None)
        stacks, is_unconverged = (
            found._each(lambda value: np.empty((len(weights), *np.shape(value)))),
            is_sound.copy(),
        )
        if self._batch_size:
            is_sound = self._refit_at_once(weights, least_gain, stacks)
        for place in np.flatnonzero(~is_sound).tolist():
            top, converged = self.top_under(weights[place], least_gain)
            if top:
                stacks._each(
                    functools.partial(_put, place), self._estimates_of(top.params, self._order_in(top))
                )
                is_sound[place], is_unconverged[place] = True, not converged
        return Refits(stacks._each(lambda stack: stack[is_sound]), is_sound, int(is_unconverged.sum()))

    def _refit_at_once(self, weights: Array, least_gain: float, stacks: Parameters) -> Array:
        """Returns which are done: those that are sure, and whose components have kept their places."""
        m, structure = len(weights), self.model._structure
        starts = self.model._implied_stats()._of(np.tile(np.arange(self._k), m))
        batch = climb_batch(cast(GaussianEM, self._family), self._rows.X[None], weights, starts, least_gain)
        covariances = batch.model.covariances[:: self._k] if structure.shared else batch.model.covariances
        covariances = covariances[:, 0] if structure.pooling.columns else covariances
        for name, values in zip(
            self.parameter_names, (batch.model.weights, batch.model.means, covariances), strict=True
        ):
            stacks.values[name].flat = values.ravel()
        return batch.is_sure & self._keep_their_places(batch.labels)

    def family_under(self, weights: Array) -> Family[Any]:
        source: Source = (local := LocalSource(self._rows.reweighted(weights)))
        if self._known is not None:
            source = PartlyKnown(local, self._known, self._k)
        family = self._family.on(source, self._k)
        family.fixed = getattr(family, "inner", family).fixed = self._fixed
        return family

    def top_under(self, weights: Array, least_gain: float) -> tuple[Point | None, bool]:
        """None if a component collapsed; and whether the climb converged."""
        family = self.family_under(weights)
        schedule = Schedule(_MOST_UPDATES, least_gain / family.source.tally.mass, True, None, guarded=True)
        climbed = family.climb(family.begin(self.model), schedule, Reporter("EM", None))
        return None if family.emptied or family.collapses(climbed.top) else climbed.top, climbed.converged

    def _keep_their_places(self, labels: Array) -> Array:
        """For each row of labels, whether every component has most of the rows that it has in the fit."""
        is_kept, own = labels == self._labels, self._labels == np.arange(self._k)[:, None]
        return np.all([2 * is_kept[:, rows].sum(axis=1) > rows.sum() for rows in own], axis=0)

    def _estimates_of(self, model: Any, order: Array | None) -> Parameters:
        return parameters_of(model, self.parameter_names, order)

    def _order_in(self, top: Point) -> Array | None:
        """Which of a refit's components is each of the fit's; None if they have kept their places."""
        are_tied_to_places = self._known is not None or self._fixed
        if are_tied_to_places or self._keep_their_places(top.expectations[1][None])[0]:
            return None
        before, after = (each._table(self._rows) for each in (self.model, top.params))
        before, after = (each / np.maximum(np.linalg.norm(each, axis=0), 1e-300) for each in (before, after))
        return best_matching(np.einsum("ia,ib->ab", before, after))


def _put(place: int, stack: Array, value: Any) -> None:
    stack[place] = value


def _family_of(fit: MixtureFit[Any], training: Training, reg_covar: Any) -> Family[Any]:
    model, source = fit.model, training.source
    if isinstance(model, MixedModel):
        structure = STRUCTURES[model.gaussian.covariance if model.gaussian else "full"]
        family = mixed_starts(training, model.kinds, model.categories, structure, reg_covar, None).em
        family.inner.prior = fit.prior
        return family
    if discrete := _DISCRETE.get(type(model)):
        if reg_covar != "auto":
            raise ValueError(f"a {type(model).__name__} is never fitted with reg_covar")
        return discrete(source, (), fit.prior)
    spec = spec_for(source, STRUCTURES[model.covariance], as_reg_covar(reg_covar))
    gaussian = GaussianEM(source, training.k, spec, prior=fit.prior)
    if isinstance(model, GaussianModel):
        return gaussian
    return StudentEM(gaussian) if isinstance(model, StudentModel) else NoisyEM(gaussian)
