"""What each path gains: a row's time with that path forbidden, over its usual time."""

import pytest

from fastmix._plans.paths import PATHS, Method

from .datasets import DataAbsent
from .harness.ablation import race_without
from .tables import ablation_cells
from .workloads import ABLATED, pick
from .workloads.paths import SHOWCASES


@pytest.mark.parametrize("name", PATHS)
def test_gain(benchmark, record, name):
    path, (workload,) = PATHS[name], pick([SHOWCASES[name]], ABLATED)
    try:
        outcome, is_taken = race_without(path, workload, pedantic=benchmark.pedantic)
    except DataAbsent as error:
        pytest.skip(str(error))
    assert is_taken and not (outcome.disagreements or outcome.failed)
    kind = "method" if isinstance(path, Method) else "shortcut"
    record("paths", Path=name, Kind=kind, **ablation_cells(outcome))
