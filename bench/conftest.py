"""The options of `pytest bench`, and the table of ratios that ends a run."""

import pytest

import fastmix as fm

from .harness.blas import ask_for_best_kernel
from .harness.forms import THREADS
from .harness.options import add_options, chosen_contenders, chosen_workloads
from .tables import TERMINAL_HEADER, terminal_lines

WORKLOADS, CONTENDERS, OUTCOMES = pytest.StashKey(), pytest.StashKey(), pytest.StashKey()


def pytest_addoption(parser):
    add = parser.getgroup("fastmix benchmarks").addoption
    add("--rows", action="append", default=[], help="race only these rows, such as 'pam,em-*'")
    add_options(add)


def pytest_configure(config):
    ask_for_best_kernel()
    try:
        config.stash[WORKLOADS] = chosen_workloads(config.option, config.option.rows)
        config.stash[CONTENDERS] = chosen_contenders(config.option.contenders, config.stash[WORKLOADS])
    except ValueError as error:
        raise pytest.UsageError(str(error)) from None
    config.stash[OUTCOMES] = []


def pytest_generate_tests(metafunc):
    if "workload" in metafunc.fixturenames:
        prefix = "own-" if metafunc.config.option.data else ""
        metafunc.parametrize("workload", metafunc.config.stash[WORKLOADS], ids=lambda row: prefix + row.name)


def pytest_collection_modifyitems(config, items):
    if config.option.data or any(config.option.rows):
        items[:] = [item for item in items if "workload" in item.fixturenames]


def pytest_terminal_summary(terminalreporter, config):
    if config.stash[OUTCOMES]:
        terminalreporter.section("the peers' times over fastmix's")
        terminalreporter.line(TERMINAL_HEADER)
        for outcome in config.stash[OUTCOMES]:
            terminalreporter.line("\n".join(terminal_lines(outcome)))


@pytest.fixture
def record(benchmark):
    """Every benchmark but the races records one row of a published table, known by its first cell."""

    def add(table, **cells):
        benchmark.extra_info.update(table=table, cells=list(cells.items()))

    with fm.config(threads=THREADS):
        yield add
