"""Mixture models, fitted by EM."""

from .custom import EMResult, em
from .discrete.bernoulli import BernoulliModel, BernoulliStats
from .discrete.bernoulli_fit import BernoulliPrior, bernoulli_mixture
from .fit import MixtureFit
from .gaussian.fit import gmm
from .gaussian.model import GaussianModel
from .gaussian.prior import GaussianPrior
from .gaussian.stats import GaussianStats
from .old_paths import restore_old_paths
from .online import OnlineState, online_em_step
from .scoring import Sample, impute, log_density, lower_bound, q_function, responsibilities, sample
from .selection import Selection, select_gmm
from .steps import e_step, m_step, sufficient_stats

restore_old_paths()

__all__ = [
    "BernoulliModel",
    "BernoulliPrior",
    "BernoulliStats",
    "EMResult",
    "GaussianModel",
    "GaussianPrior",
    "GaussianStats",
    "MixtureFit",
    "OnlineState",
    "Sample",
    "Selection",
    "bernoulli_mixture",
    "e_step",
    "em",
    "gmm",
    "impute",
    "log_density",
    "lower_bound",
    "m_step",
    "online_em_step",
    "q_function",
    "responsibilities",
    "sample",
    "select_gmm",
    "sufficient_stats",
]
