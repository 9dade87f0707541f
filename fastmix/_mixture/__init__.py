"""Mixture models, fitted by EM."""

from .bernoulli import BernoulliModel, BernoulliStats
from .bernoulli_fit import BernoulliPrior, bernoulli_mixture
from .custom import EMResult, em
from .fit import MixtureFit
from .gaussian import GaussianModel
from .gaussian_fit import gmm
from .gaussian_prior import GaussianPrior
from .gaussian_stats import GaussianStats
from .online import OnlineState, online_em_step
from .scoring import Sample, impute, log_density, lower_bound, q_function, responsibilities, sample
from .selection import Selection, select_gmm
from .steps import e_step, m_step, sufficient_stats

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
