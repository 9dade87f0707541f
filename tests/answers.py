"""`python -m tests.answers FILE` writes every function's answer, for a test on another platform."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

from .hardening.calls import CALLS, skewed_rows


def answer(name, dtype):
    with warnings.catch_warnings(action="ignore"):
        return CALLS[name](skewed_rows(name, dtype))


if __name__ == "__main__":
    answers = {(name, dtype): answer(name, dtype) for name in CALLS for dtype in (np.float32, np.float64)}
    Path(sys.argv[1]).write_bytes(pickle.dumps(answers))
