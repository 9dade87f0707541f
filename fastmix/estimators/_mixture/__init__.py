"""The mixture estimators. Version 1 pickles look for `GaussianMixture` here."""

from .bayesian import BayesianGaussianMixture
from .gaussian import GaussianMixture

__all__ = ["BayesianGaussianMixture", "GaussianMixture"]
