"""Every benchmark but those of speed records one row of a published table."""

import pytest

import fastmix as fm


@pytest.fixture
def record(benchmark):
    def add(table, **cells):
        benchmark.extra_info.update(table=table, cells=list(cells.items()))

    with fm.config(threads=2):
        yield add
