"""The conjugate prior of a Gaussian mixture.

C. Fraley and A. Raftery, "Bayesian regularization for normal mixture estimation and model-based
clustering", Journal of Classification, 2007.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.buffers import Array
from ..._runtime.options import as_number
from ..._runtime.results import Result, public_result
from ..model import as_parameter, log_dirichlet, set_fields
from .model import GaussianModel


@public_result
class GaussianPrior(Result):
    """A prior on a Gaussian mixture, to pass as the `prior` of `gmm` or `bayesian_gmm`.

    It is a Dirichlet distribution on the weights, and a normal-inverse-Wishart on each component's mean and
    covariance. Its effect is that of some imaginary rows added to each component. With it, `gmm` finds the
    most probable parameters (MAP estimation) instead of the likeliest. Diagonal and spherical covariances
    maximise the same density over their own matrices.

    The defaults add one typical row to each covariance. That is enough to stop a component from collapsing,
    and changes little else. The defaults below are those of `gmm`. `bayesian_gmm` has its own, and refuses
    `concentration` and `strength` here. In the formulas, *rows* is the weight of a component's rows, and
    *scatter* is their sum of squares about its mean.

    Attributes
    ----------
    concentration : float
        The Dirichlet's parameter, at least 1. Each weight gains ``concentration - 1`` rows, so the default of
        1 leaves the weights alone, and larger values make them more equal.
    mean : array_like of shape (d,), optional
        The point that the means are drawn towards; by default the mean of X.
    shrinkage : float
        How many rows at `mean` each component gains. The default of 0 leaves the means alone.
    dof : float, optional
        The inverse-Wishart's degrees of freedom, above d - 1. A covariance is then (scatter + scale) / (rows
        + dof + d + 2). If only `scale` is given, `dof` is d + 2.
    scale : float, or array_like of shape (d,) or (d, d), optional
        The inverse-Wishart's scale matrix. One number or d numbers give its diagonal. By default it is set so
        that the prior's most probable covariance is the one within the components of the first start.
    strength : float, optional
        How many rows the prior on a covariance is worth. Give it in place of `dof` for a prior weaker than
        any inverse-Wishart. A covariance is then (scatter + scale) / (rows + strength). If neither `dof` nor
        `scale` is given, it is 1.

    References
    ----------
    Fraley, C. and Raftery, A. (2007). Bayesian regularization for normal mixture estimation and model-based
    clustering. Journal of Classification.

    Examples
    --------
    Two rows with a mean of 10, and two imaginary ones at 0, give a mean of 5.

    >>> import fastmix as fm
    >>> fit = fm.gmm([9, 11], 1, prior=fm.GaussianPrior(mean=[0], shrinkage=2))
    >>> fit.model.means.round(3).tolist()
    [[5.0]]
    """

    concentration: float = 1.0
    mean: Any = None
    shrinkage: float = 0.0
    dof: Any = None
    scale: Any = None
    strength: Any = None

    def __post_init__(self) -> None:
        set_fields(
            self,
            concentration=as_number(self.concentration, "concentration", 1),
            mean=None if self.mean is None else as_parameter(self.mean, "mean"),
            shrinkage=as_number(self.shrinkage, "shrinkage"),
            dof=None if self.dof is None else as_number(self.dof, "dof"),
            scale=None if self.scale is None else as_parameter(self.scale, "scale"),
            strength=None if self.strength is None else as_number(self.strength, "strength", strict=True),
        )
        if self.dof is not None and self.strength is not None:
            raise ValueError("give the prior dof or strength, not both")

    @property
    def _rows_for_scale(self) -> float:
        """What the prior adds to the weight behind a covariance."""
        return self.strength or float((self.dof or 0) + len(self.scale) + 1)

    @property
    def _rows_for_mean(self) -> float:
        """What the normal density of each mean adds to that."""
        return float(self.strength is None or self.shrinkage > 0)

    def _completed(self, column_means: Array, typical: Callable[[], Array], row: float) -> "GaussianPrior":
        """`typical()` is the covariance within components, and `row` is the weight of one row."""
        d, dof, strength = len(column_means), self.dof, self.strength
        if dof is None and strength is None:
            dof, strength = (None, row) if self.scale is None else (d + 2, None)
        dof = None if dof is None else as_number(dof, "dof", d - 1, strict=True)
        mean = column_means if self.mean is None else self.mean
        scale = (strength or (dof or 0) + d + 2) * typical() if self.scale is None else self.scale
        if mean.shape not in ((), (d,)) or scale.shape not in ((), (d,), (d, d)):
            raise ValueError(f"the prior's mean {mean.shape} and scale {scale.shape} do not fit {d} features")
        scale = scale if scale.ndim == 2 else scale * np.eye(d)
        try:
            GaussianModel(np.ones(1), np.zeros((1, d)), scale, "tied")
        except ValueError:
            raise ValueError("the prior's scale must be symmetric and positive definite") from None
        return GaussianPrior(
            self.concentration, np.broadcast_to(mean, d), self.shrinkage, dof, scale, strength
        )

    def _log_density(self, model: GaussianModel) -> float:
        """Up to a constant."""
        log_determinants, (traces, distances) = (
            model._factors.log_determinants,
            model._against(self.scale, self.mean),
        )
        wishart = self._rows_for_scale * log_determinants + traces
        normal = self._rows_for_mean * log_determinants + self.shrinkage * distances
        return (
            log_dirichlet(model.weights, self.concentration)
            - float((wishart[0] if model._structure.shared else wishart.sum()) + normal.sum()) / 2
        )
