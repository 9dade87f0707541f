"""Kinds of mixture that defeat one start or another. Each gives rows and their true labels."""

import numpy as np
from scipy.stats import ortho_group


def clusters(rng, sizes, means, shapes=None):
    """Gaussians in random order. A shape multiplies unit noise: a number, a row of scales, or a matrix."""
    means = np.asarray(means, float)
    shapes = [1.0] * len(sizes) if shapes is None else shapes
    parts = []
    for size, mean, shape in zip(sizes, means, shapes, strict=True):
        noise = rng.normal(size=(size, len(mean)))
        parts.append(mean + (noise @ shape if np.ndim(shape) == 2 else noise * shape))
    order = rng.permutation(sum(sizes))
    return np.concatenate(parts)[order], np.repeat(np.arange(len(sizes)), sizes)[order]


def spaced(rng, k, d, gap):
    """k points, no two nearer than the gap, and not much farther."""
    points, reach = [], gap * k ** (1 / d) / 2
    while len(points) < k:
        point, reach = rng.uniform(-reach, reach, d), reach * 1.002
        if all(np.linalg.norm(point - other) >= gap for other in points):
            points.append(point)
    return np.array(points)


def turn(rng, d):
    return ortho_group.rvs(d, random_state=rng)


def noise_columns(rng):
    return clusters(rng, [200] * 3, np.c_[spaced(rng, 3, 2, 8), np.zeros((3, 16))])


def odd_units(rng):
    X, labels = clusters(rng, [150, 200, 250, 300], spaced(rng, 4, 5, 6))
    return X * 10 ** rng.uniform(-2, 5, 5), labels


def loud_noise(rng):
    """Columns that separate nothing, in far larger units than the two that do."""
    X, labels = noise_columns(rng)
    return X * np.r_[1, 1, 10 ** rng.uniform(1, 3, 16)], labels


def tilted(rng):
    X, labels = clusters(rng, [200] * 3, np.outer([0, 2, 4], [0, 0, 1]), [[10, 4, 0.3]] * 3)
    return X @ turn(rng, 3), labels


def mixed_columns(rng):
    """Clusters and noise, blended into every column by a random linear map."""
    X, labels = clusters(rng, [300] * 3, np.c_[spaced(rng, 3, 2, 7), np.zeros((3, 6))])
    return X @ turn(rng, 8) * 10 ** rng.uniform(-1, 1, 8) @ turn(rng, 8), labels


def nested(rng):
    means = np.repeat(spaced(rng, 2, 3, 14), 2, axis=0)
    return clusters(rng, [300, 200] * 2, means, [3, 0.4] * 2)


def crossed(rng):
    return clusters(
        rng, [300] * 3, np.zeros((3, 3)), [np.diag([5, 0.4, 0.4]) @ turn(rng, 3) for _ in range(3)]
    )


def rare(rng):
    return clusters(rng, [3000, 400, 40, 20], spaced(rng, 4, 3, 8))


def many(rng):
    return clusters(rng, rng.integers(60, 200, 30).tolist(), spaced(rng, 30, 2, 6))


def heavy_overlap(rng):
    shapes = [rng.uniform(0.6, 1.4, 3)[:, None] * turn(rng, 3) for _ in range(4)]
    return clusters(rng, [600, 500, 400, 300], spaced(rng, 4, 3, 2), shapes)


def uneven_spread(rng):
    shapes = [10 ** rng.uniform(-1, 0.6, 4)[:, None] * turn(rng, 4) for _ in range(7)]
    return clusters(rng, rng.integers(50, 600, 7).tolist(), spaced(rng, 7, 4, 5), shapes)


def rounded(rng):
    X, labels = clusters(rng, [300, 250, 200, 150, 100], spaced(rng, 5, 3, 5))
    return X.round(), labels


def high_d(rng):
    return clusters(rng, [500] * 4, rng.normal(size=(4, 40)) * 0.8)


def large_n(rng):
    """The last cluster has one row in 2,500, so a sample may well have none of it."""
    return clusters(rng, [40_000, 30_000, 20_000, 8000, 2000, 40], spaced(rng, 6, 6, 8))


KINDS = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        noise_columns,
        odd_units,
        loud_noise,
        tilted,
        mixed_columns,
        nested,
        crossed,
        rare,
        many,
        heavy_overlap,
        uneven_spread,
        rounded,
        high_d,
        large_n,
    )
}
