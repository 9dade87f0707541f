"""That this platform gives the answers of another, and opens its pickles."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest

from ..answers import answer
from ..hardening.calls import CALLS
from ..support import assert_same


@pytest.fixture(scope="module")
def answers():
    if not (path := os.environ.get("FASTMIX_TEST_ANSWERS")):
        pytest.skip("needs another platform's answers, which `make test-windows` gives")
    return pickle.loads(Path(path).read_bytes())


@pytest.mark.parametrize("name", CALLS)
def test_the_answers_are_the_other_platforms(answers, name, dtype):
    """Not to the bit, since each has its own `exp`, `log` and LAPACK."""
    assert_same(answer(name, dtype), answers[name, dtype], rtol=1e-5 if dtype is np.float32 else 1e-6)
