"""Recover a two-component mixture, and draw it: python two_components.py [PICTURE]"""

import sys

import numpy as np

import fastmix as fm
from fastmix import plot

rng = np.random.default_rng(0)
truth = fm.GaussianModel([0.6, 0.4], [[0, 4], [-2, 0]], [np.diag([3, 0.5]), np.diag([1, 2])])
X = fm.sample(truth, 1000, rng=rng).points

start = fm.GaussianModel([0.5, 0.5], rng.random((2, 2)), [np.eye(2), np.eye(2)])
fit = fm.gmm(X, 2, init=start)
for c in np.argsort(-fit.model.weights):
    variances = fit.model.covariances[c].diagonal()
    print(
        f"weight {fit.model.weights[c]:.2f}  mean {fit.model.means[c].round(1)}  variances "
        f"{variances.round(1)}"
    )

ax = plot.mixture(fit, X)
ax.set_title(f"Two Gaussians, fitted in {fit.n_iter} iterations")
ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "two_components.png", dpi=100)
