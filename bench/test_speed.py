"""Every row beside its peers. pytest-benchmark times fastmix, and the peers run between its rounds."""

import dataclasses

import pytest

from .conftest import CONTENDERS, OUTCOMES
from .datasets import DataAbsent
from .harness.race import race


def test_speed(benchmark, pytestconfig, workload):
    try:
        outcome = race(workload, pytestconfig.stash[CONTENDERS], benchmark.pedantic)
    except DataAbsent as error:
        pytest.skip(f"{workload.name}: {error}")
    pytestconfig.stash[OUTCOMES].append(outcome)
    if not pytestconfig.option.data:
        benchmark.extra_info["outcome"] = dataclasses.asdict(outcome)
    assert not outcome.disagreements, "\n".join(outcome.disagreements)
