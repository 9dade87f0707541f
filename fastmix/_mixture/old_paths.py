"""Keep the paths alive by which early pickles name their classes. Later ones name the public path."""

import sys

from . import gaussian
from .discrete import bernoulli, bernoulli_fit
from .gaussian import model, prior, stats


def restore_old_paths() -> None:
    """Pickle imports this package before any module in it, and then finds the module already loaded."""
    moved = {
        "bernoulli": bernoulli,
        "bernoulli_fit": bernoulli_fit,
        "gaussian_prior": prior,
        "gaussian_stats": stats,
    }
    sys.modules.update({f"{__package__}.{name}": module for name, module in moved.items()})
    vars(gaussian).update(GaussianModel=model.GaussianModel)
