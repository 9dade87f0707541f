"""Fit a mixture again, from its own parameters, to its rows under other weights."""

from typing import Any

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

_DISCRETE: dict[type, Any] = {
    BernoulliModel: BinomialEM,
    CategoricalModel: CategoricalEM,
    PoissonModel: PoissonEM,
}
_MOST_UPDATES = 2000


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

    def order_in(self, top: Point) -> Array | None:
        """Which of a refit's components is each of the fit's; None if they have kept their places."""
        k, labels = self._k, top.expectations[1]
        if self._known is not None or self._fixed:  # These tie the components to their numbers.
            return None
        kept = np.bincount(self._labels, labels == self._labels, k)
        if (2 * kept > np.bincount(self._labels, minlength=k)).all():
            return None
        before, after = (each._table(self._rows) for each in (self.model, top.params))
        before, after = (each / np.maximum(np.linalg.norm(each, axis=0), 1e-300) for each in (before, after))
        return best_matching(np.einsum("ia,ib->ab", before, after))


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
