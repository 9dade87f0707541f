import itertools

import numpy as np
import pytest
from sklearn import metrics

import fastmix as fm

PEERS = {
    fm.adjusted_mutual_info: metrics.adjusted_mutual_info_score,
    fm.normalized_mutual_info: metrics.normalized_mutual_info_score,
}


@pytest.mark.parametrize("average", ["arithmetic", "geometric", "min", "max"])
@pytest.mark.parametrize(("n", "k", "other_k"), [(9, 2, 3), (500, 2, 200), (6000, 70, 90), (100_000, 3, 2)])
def test_they_equal_scikit_learns(n, k, other_k, average, rng):
    a = (k * rng.random(n) ** 3).astype(int)
    b = np.where(rng.random(n) < 0.4, a % other_k, rng.integers(other_k, size=n))
    for ours, theirs in PEERS.items():
        expected = pytest.approx(theirs(a, b, average_method=average), abs=1e-9)
        assert ours(a, b, average=average) == expected == ours(b.astype(str), a - 1, average=average)


def test_the_mean_over_all_shuffles_is_zero():
    a, b = [0, 0, 0, 0, 1, 1, 2], [0, 0, 0, 0, 0, 1, 1]
    scores = [fm.adjusted_mutual_info(a, shuffled) for shuffled in set(itertools.permutations(b))]
    assert np.mean(scores) == pytest.approx(0, abs=1e-14) and np.std(scores) > 0.1


@pytest.mark.parametrize("average", ["arithmetic", "geometric", "min"])
def test_trivial_groupings(average):
    together, apart, halves = [0] * 4, range(4), [0, 0, 1, 1]
    for score in PEERS:
        assert [score(same, same, average=average) for same in ([], [1], together, apart, halves)] == [1] * 5
        assert score(together, halves, average=average) == score(apart, together, average=average) == 0
    assert fm.adjusted_mutual_info(apart, halves, average=average) == 0


@pytest.mark.parametrize("score", PEERS)
def test_bad_input_is_named(score):
    for b, options, cause in [
        ([0], {}, "shape"),
        ([0, np.nan], {}, "missing"),
        ([0, 1], {"average": 1}, "average"),
    ]:
        with pytest.raises(ValueError, match=cause):
            score([0, 1], b, **options)
