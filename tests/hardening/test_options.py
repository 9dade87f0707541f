"""Any mix of documented options gives a sound result, or a refusal that fastmix wrote.

FASTMIX_TEST_DRAWS sets the calls of each function. `make test-checked` makes them with bounds checks.
"""

import dataclasses
import os
import pickle
import traceback
from pathlib import Path

import numpy as np
import pytest

import fastmix as fm

from ..support import assert_same
from .options import Draw

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning", "ignore::UserWarning")

DRAWS = int(os.environ.get("FASTMIX_TEST_DRAWS") or 15)
WITHOUT_ROWS = ("config", "em", "load", "save", "show_config", "warmup")
FUNCTIONS = [name for name in fm.__all__ if name.islower() and name not in WITHOUT_ROWS]
# Their help says where these hold NaN.
MAY_HOLD_NAN = ("profile", "stability")


def is_deliberate(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return Path(last.filename).is_relative_to(Path(fm.__file__).parent) and last.line.startswith("raise ")


def holds_nan(value):
    if dataclasses.is_dataclass(value):
        # Statistics that no model gave have no likelihood.
        spared = "log_likelihood" if type(value).__name__.endswith("Stats") else None
        names = (field.name for field in dataclasses.fields(value) if field.name != spared)
        return any(holds_nan(getattr(value, name)) for name in names)
    return (
        isinstance(value, float | np.ndarray)
        and np.asarray(value).dtype.kind == "f"
        and np.isnan(value).any()
    )


def is_answered(name, seed, dtype):
    try:
        arguments = Draw(name, seed, dtype).arguments()
        result = getattr(fm, name)(**arguments)
    except (ValueError, TypeError, fm.Cancelled) as error:
        if not is_deliberate(error):
            raise
        return False
    assert name in MAY_HOLD_NAN or not holds_nan(result)
    if hasattr(result, "summary"):
        assert repr(result) and str(result.summary())
        assert_same(pickle.loads(pickle.dumps(result)), result)
    return True


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_options_in_any_mix(name, dtype):
    answered = 0
    for seed in range(DRAWS):
        try:
            answered += is_answered(name, seed, dtype)
        except Exception as error:
            error.add_note(f"from Draw({name!r}, {seed}, np.{dtype.__name__})")
            raise
    assert answered >= DRAWS / 10
