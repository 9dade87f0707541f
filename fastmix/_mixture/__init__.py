"""Mixture models, fitted by EM."""

from .bayesian.fit import BayesianFit, bayesian_gmm
from .bayesian.model import BayesianModel, BayesianStats
from .bayesian.prior import BayesianPrior
from .chain.fit import hmm
from .chain.model import HMMModel
from .composite.mixed import MixedModel, MixedStats
from .composite.mixed_fit import mixed_mixture
from .composite.noisy import NoisyModel, NoisyStats
from .custom import EMResult, em
from .discrete.bernoulli import BernoulliModel, BernoulliStats
from .discrete.bernoulli_fit import BernoulliPrior, bernoulli_mixture
from .discrete.categorical import CategoricalModel, CategoricalStats
from .discrete.categorical_fit import categorical_mixture
from .discrete.poisson import PoissonModel, PoissonStats
from .discrete.poisson_fit import poisson_mixture
from .fit import MixtureFit
from .gaussian.fit import gmm
from .gaussian.model import GaussianModel
from .gaussian.prior import GaussianPrior
from .gaussian.stats import GaussianStats
from .old_paths import restore_old_paths
from .online import OnlineState, online_em_step
from .scoring import Sample, impute, log_density, lower_bound, q_function, sample
from .selection import Selection, select_gmm
from .steps import e_step, m_step, sufficient_stats
from .student.fit import student_mixture
from .student.model import StudentModel, StudentStats

restore_old_paths()

__all__ = [
    "BayesianFit",
    "BayesianModel",
    "BayesianPrior",
    "BayesianStats",
    "BernoulliModel",
    "BernoulliPrior",
    "BernoulliStats",
    "CategoricalModel",
    "CategoricalStats",
    "EMResult",
    "GaussianModel",
    "GaussianPrior",
    "GaussianStats",
    "HMMModel",
    "MixedModel",
    "MixedStats",
    "MixtureFit",
    "NoisyModel",
    "NoisyStats",
    "OnlineState",
    "PoissonModel",
    "PoissonStats",
    "Sample",
    "Selection",
    "StudentModel",
    "StudentStats",
    "bayesian_gmm",
    "bernoulli_mixture",
    "categorical_mixture",
    "e_step",
    "em",
    "gmm",
    "hmm",
    "impute",
    "log_density",
    "lower_bound",
    "m_step",
    "mixed_mixture",
    "online_em_step",
    "poisson_mixture",
    "q_function",
    "sample",
    "select_gmm",
    "student_mixture",
    "sufficient_stats",
]
