"""The three-coin model: coin A picks coin B or coin C, and only that second toss is seen."""

import numpy as np

import fastmix as fm

tosses = np.array([1, 1, 0, 1, 0, 0, 1, 0, 1, 1])


def e_step(params):
    a, b, c = params
    by_b, by_c = a * np.where(tosses, b, 1 - b), (1 - a) * np.where(tosses, c, 1 - c)
    return by_b / (by_b + by_c), np.log(by_b + by_c).sum()


def m_step(was_b):
    return was_b.mean(), np.average(tosses, weights=was_b), np.average(tosses, weights=1 - was_b)


for a, b, c in [(0.5, 0.5, 0.5), (0.4, 0.6, 0.7)]:
    by_hand = fm.em(e_step, m_step, (a, b, c)).params
    model = fm.bernoulli_mixture(tosses, 2, init=fm.BernoulliModel([a, 1 - a], [b, c])).model
    built_in = model.weights[0], *model.probs[:, 0]
    print(f"from {(a, b, c)}: em {np.round(by_hand, 4)}, bernoulli_mixture {np.round(built_in, 4)}")
