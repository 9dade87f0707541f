"""What an analysis needs once it has a fit: the choice of k, uncertainty, and descriptions."""

from .choice import select
from .distributions import cdf, conditional, marginal, quantile
from .likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from .parameters import Parameters
from .profiles import Profile, profile
from .recovery import Stability, stability
from .standard_errors import Bootstrap, bootstrap

__all__ = [
    "Bootstrap",
    "LikelihoodRatioTest",
    "Parameters",
    "Profile",
    "Stability",
    "bootstrap",
    "cdf",
    "conditional",
    "likelihood_ratio_test",
    "marginal",
    "profile",
    "quantile",
    "select",
    "stability",
]
