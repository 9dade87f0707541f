"""Equal rows, beside `np.unique`."""

import numpy as np
import pytest

from fastmix._geometry.groups import distinct_rows


@pytest.mark.no_kernels
@pytest.mark.parametrize("shape", [(0, 2), (1, 1), (300, 1), (300, 2), (300, 5)])
@pytest.mark.parametrize("levels", [1, 3, 200, 10**9])  # From all rows tied in the last column, to none.
def test_distinct_rows_are_sorted_from_the_last_column_to_the_first(rng, dtype, shape, levels):
    X = rng.integers(levels, size=shape).astype(dtype)
    rows, places = distinct_rows(X)
    np.testing.assert_array_equal(rows, np.unique(X[:, ::-1], axis=0)[:, ::-1])
    np.testing.assert_array_equal(rows[places], X)
