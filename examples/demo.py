"""Fit a Gaussian mixture to Fisher's irises, which scikit-learn ships."""

import numpy as np
from sklearn.datasets import load_iris

import fastmix as fm

iris = load_iris()
fit = fm.gmm(iris.data, 3, n_init=5, rng=0)

print(
    f"{len(iris.data)} irises, 3 components: log-likelihood {fit.log_likelihood:.3f}, "
    f"BIC {fit.bic:.1f}, {fit.n_iter} iterations"
)
print("columns:", ", ".join(iris.feature_names))
for c, (weight, mean) in enumerate(zip(fit.model.weights, fit.model.means, strict=True)):
    species = np.bincount(iris.target[fit.labels == c], minlength=3)
    found = ", ".join(
        f"{count} {name}" for count, name in zip(species, iris.target_names, strict=True) if count
    )
    print(f"  weight {weight:.3f}  mean {np.array2string(mean, precision=2, floatmode='fixed')}  {found}")
print(f"agreement with the species (adjusted Rand index): {fm.adjusted_rand(fit.labels, iris.target):.3f}")
