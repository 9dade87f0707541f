"""The benchmark harness, on a clock that only the contenders move."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bench import headline, tables
from bench.harness import blas
from bench.harness import race as racing
from bench.harness.ablation import race_without
from bench.harness.checks import NoWorse, SameClusters, SameScore, SameValues
from bench.harness.forms import peer_threads
from bench.harness.workload import Workload
from fastmix._plans.paths import Shortcut

pytestmark = pytest.mark.no_kernels

ROWS = 1 + np.random.default_rng(0).random((64, 3))
SAME_SUM = SameScore("sum", lambda total, *_: total, 1e-6)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, sleep=lambda _: None, calls=[])
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr(racing, "time", clock)
    monkeypatch.setattr(racing, "with_peak_memory", lambda call: (call(), 0))
    return clock


def contender(clock, name, seconds, answer=lambda X: X.sum(dtype=np.float64)):
    def run(X):
        clock.now += seconds(X) if callable(seconds) else seconds
        clock.calls.append(name)
        return answer(X)

    return run


def race(clock, ours=0.2, pedantic=racing.repeat, **peers):
    row = Workload("row", "job", "", lambda: (ROWS,), contender(clock, "ours", ours), peers, SAME_SUM)
    return racing.race(row, None, pedantic)


@pytest.mark.parametrize("slowness", [0.01, 100], ids=["quick", "scouted on a sample"])
def test_a_peer_is_timed_in_its_best_form_but_in_the_rows_own_dtype(clock, slowness):
    def seconds(X):
        handicaps = X.flags.c_contiguous + (X.dtype == np.float64) + (peer_threads() > 1)
        return slowness * 2**handicaps * len(X) / len(ROWS)

    outcome = race(clock, fussy=contender(clock, "fussy", seconds), plain=contender(clock, "plain", 0.3))
    fussy, plain = outcome.timings["fussy"], outcome.timings["plain"]
    assert (fussy.seconds, fussy.form) == (pytest.approx(2 * slowness), "Fortran order, one thread")
    assert (plain.seconds, plain.form) == (pytest.approx(0.3), "")
    assert not outcome.disagreements


def test_a_quicker_form_that_is_wrong_or_refused_does_not_count(clock):
    def answer(X):
        if not X.flags.c_contiguous:
            raise ValueError("C order only")
        return X.sum() * (1.01 if peer_threads() == 1 else 1)

    outcome = race(clock, peer=contender(clock, "peer", lambda X: peer_threads() / 100, answer))
    assert outcome.timings["peer"].form == "" and not outcome.disagreements


def test_a_slow_peer_that_needs_all_the_rows_is_scouted_on_them(clock):
    def answer(X):
        return X.reshape(ROWS.shape).sum(dtype=np.float64)

    outcome = race(clock, peer=contender(clock, "peer", lambda X: peer_threads() * len(X), answer))
    assert outcome.timings["peer"].form == "one thread"


def test_a_wrong_answer_fails_and_a_slow_one_does_not(clock):
    assert not race(clock, ours=500, peer=contender(clock, "peer", 0.2)).disagreements
    (message,) = race(clock, peer=contender(clock, "peer", 0.2, lambda X: X.sum() * 1.001)).disagreements
    assert "a gap of 0.001" in message and "within 0.0001%" in message


def test_a_peer_that_is_quicker_but_worse_shows_both(clock):
    peers = {
        "rough": contender(clock, "", 0.1, lambda X: 107),
        "fine": contender(clock, "", 0.3, lambda X: 100.1),
    }
    ours = contender(clock, "", 0.2, lambda X: 100)
    row = Workload(
        "row", "job", "", lambda: (ROWS,), ours, peers, NoWorse("cost", lambda cost, _: cost, 0.01)
    )
    cells = tables.speed_row(row, racing.race(row))
    assert cells["Peers"] == "rough 100 ms (7% worse); fine 300 ms"
    better = {"slow": contender(clock, "", 0.4, lambda X: 80)}
    assert racing.race(replace(row, peers=better)).disagreements
    excused = racing.race(replace(row, peers=better, other_methods=("slow",)))
    assert not excused.disagreements and excused.timings["slow"].quality == "20% better"
    assert headline._job_line("job", [cells])["Fastest peers"] == "rough (up to 7% worse)"


@pytest.mark.parametrize(("path", "gain"), [(Shortcut.GRID, "3x"), (Shortcut.TREE, "1x")])
def test_a_row_is_raced_against_itself_without_a_path(clock, path, gain):
    ours = contender(clock, "ours", lambda _: 0.1 if Shortcut.GRID.is_taken(True) else 0.3)
    outcome, is_taken = race_without(path, Workload("row", "job", "", lambda: (ROWS,), ours, {}, SAME_SUM))
    assert tables.ablation_cells(outcome)["Gain"] == gain and is_taken == (path is Shortcut.GRID)


def test_a_weak_blas_kernel_is_named(monkeypatch):
    kernels = {"old.so": "Barcelona", "new.so": "Cooperlake"}
    loaded = [
        {"internal_api": "openblas", "filepath": name, "architecture": kind} for name, kind in kernels.items()
    ]
    monkeypatch.setattr(blas, "threadpool_info", lambda: loaded)
    monkeypatch.setattr(blas, "CPU_FEATURES", {"AVX2": True, "AVX512_SKX": True})
    assert blas.weak_kernels() == ["old.so runs its Barcelona kernel, not SkylakeX"]


def test_peers_that_are_absent_or_raise_are_named(clock):
    outcome = race(clock, gone=lambda X: __import__("no_such_peer"), broken=lambda X: 1 / 0)
    assert "no_such_peer" in outcome.absent["gone"] and "ZeroDivisionError" in outcome.failed["broken"]
    assert list(outcome.timings) == ["auto"]


def test_the_timed_rounds_are_warm_and_alternate_with_the_peers(clock):
    def pedantic(call, setup, rounds):
        assert "ours" in clock.calls
        clock.calls.clear()
        racing.repeat(call, setup, rounds)

    first_call_is_slow = lambda _: 0.2 if clock.now else 60  # noqa: E731
    outcome = race(clock, first_call_is_slow, pedantic, peer=contender(clock, "peer", 0.2))
    assert clock.calls == ["peer", "ours"] * 3 and outcome.timings["auto"].seconds == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("check", "ours", "theirs", "agrees"),
    [
        (SameScore("", float, 0.01), 100.5, 100, True),
        (SameScore("", float, 0.01), 98, 100, False),
        (SameScore("", float, 0.01, absolute=True), 100.5, 100, False),
        (SameScore("", float, 0.01), np.nan, 100, False),
        (NoWorse("", float, 0.01), 50, 100, True),
        (NoWorse("", float, 0.01), 102, 100, False),
        (NoWorse("", float, 0.01, higher_is_better=True), -102, -100, False),
        (NoWorse("", float, 0.01, higher_is_better=True), -50, -100, True),
        (SameValues("", np.sum, 0.01), [1, 100], [1.5, 100], True),
        (SameValues("", np.sum, 0.01), [1, 100], [100, 1], False),
        (SameValues("", np.sum, 0.01), [1, 1], [1], False),
        (SameClusters("", np.sum, 0.1), [0, 0, 1, -1], [5, 5, 2, -1], True),
        (SameClusters("", np.sum, 0.1), [0, 0, 0, 0], [0, 0, 1, 1], False),
        (SameClusters("", np.sum, 0.1), [0, 0, 1, 1], [0, 0, -1, -1], False),
        (SameClusters("", np.sum, 0.1), [-1, -1], [-1, -1], True),
    ],
)
def test_checks(check, ours, theirs, agrees):
    assert check.agrees(check.digest(ours, ()), check.digest(theirs, ())) == agrees
