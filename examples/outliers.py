"""Flag readings that a mixture fitted to normal operation finds unlikely."""

import numpy as np

import fastmix as fm

rng = np.random.default_rng(0)
# Temperature and vibration of a simulated machine, idle and under load.
machine = fm.GaussianModel(
    [0.3, 0.7], [[35, 0.5], [70, 3.0]], [[[4, 0], [0, 0.01]], [[25, 1.6], [1.6, 0.16]]]
)
history = fm.sample(machine, 5000, rng=rng).points

fit = fm.select_gmm(history, range(1, 5), rng=rng).best
threshold = np.quantile(fm.outlier_score(fit, history), 0.999)

# The last two are ordinary in each column, but not in both at once.
readings = np.array([[36, 0.55], [74, 3.3], [35, 3.0], [79, 2.2]])
for reading, score in zip(readings, fm.outlier_score(fit, readings), strict=True):
    print(f"{reading}: score {score:6.1f}  {'OUTLIER' if score > threshold else 'normal'}")
