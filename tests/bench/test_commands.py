"""What a user of the benchmarks types, and what is published."""

import dataclasses
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bench import datasets, headline, quick, report
from bench.harness.race import Outcome, Timing
from bench.workloads import QUICK, WORKLOADS, pick
from bench.workloads.paths import SHOWCASES
from fastmix._plans.paths import PATHS

from ..support import ROOT, blobs

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]

PAGES = ("README.md", "docs/benchmarks.md", "docs/benchmark-tables.md")
MACHINE = {
    "machine": "x",
    "system": "Linux",
    "python_version": "3",
    "cpu": {"brand_raw": "Abacus", "count": 2},
}


@pytest.fixture
def pages(tmp_path):
    (tmp_path / "docs" / "images").mkdir(parents=True)
    for page in PAGES:
        shutil.copy(ROOT / page, tmp_path / page)
    return tmp_path


def tables_of(root):
    return {name: rows for page in PAGES for name, rows in report.read_tables(root / page).items()}


def run_of(row="pam", peers=("kmedoids",), disagreements=(), weak_kernels=()):
    timings = {"auto": Timing(1.0, 0, 4.4, "")} | {
        peer: Timing(0.004, 0, 4.4, "one thread") for peer in peers
    }
    outcome = Outcome(row, (10_000, 10_000), timings, {}, {}, list(disagreements), list(weak_kernels))
    return {"machine_info": MACHINE, "benchmarks": [{"extra_info": {"outcome": dataclasses.asdict(outcome)}}]}


def test_a_partial_run_changes_only_its_own_rows_and_shows_a_loss(pages, capsys):
    before = tables_of(pages)
    report.publish(run_of(), root=pages)
    after = tables_of(pages)
    changed = {
        (name, next(iter(row.values()))) for name in after for row in after[name] if row not in before[name]
    }
    letter = after["machines"][-1]["Machine"]
    assert changed == {
        ("synthetic", "pam"),
        ("answers", "pam"),
        ("headline", "PAM"),
        ("losses", pick(["pam"])[0].description),
        ("machines", letter),
    }
    assert all(len(after[name]) == len(before[name]) for name in before if name not in ("machines", "losses"))
    assert [row["At worst"] for row in after["headline"] if row["Job"] == "PAM"] == ["0.004x"]
    assert list(after["losses"][0].values())[1:] == ["1 s", "kmedoids 4 ms", "0.004x"]
    assert capsys.readouterr().out.splitlines()[1].strip() == "pam: 0.004x of 2.5x"
    assert (pages / "docs" / "images" / "ratios.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "run",
    [run_of(peers=()), run_of(disagreements=["no"]), run_of(weak_kernels=["old"])],
    ids=["no peer", "wrong", "weak BLAS"],
)
def test_a_race_that_proves_nothing_is_not_published(pages, run, capsys):
    before = tables_of(pages)
    report.publish(run, root=pages)
    assert tables_of(pages) == before and "pam is not published" in capsys.readouterr().out


def test_every_row_is_published_and_the_readme_sums_them_up():
    tables = tables_of(ROOT)
    rows = tables["real"] + tables["synthetic"]
    assert sorted(row["Row"] for row in rows) == sorted(workload.name for workload in WORKLOADS)
    assert headline.summary_tables(headline.races_of(WORKLOADS, rows)).items() <= tables.items()
    assert len(tables["headline"]) == len(headline.MAIN_JOBS)
    assert (ROOT / "docs" / "benchmarks.md").stat().st_size < 20_000
    assert f"{headline.FEWEST_VALUES:,} values" in (ROOT / "README.md").read_text("utf-8")


def test_every_path_has_a_row_that_shows_a_gain_of_a_tenth():
    gains = {
        row["Path"]: (row["Row"], float(row["Gain"].removesuffix("x"))) for row in tables_of(ROOT)["paths"]
    }
    assert {path: row for path, (row, _) in gains.items()} == SHOWCASES and SHOWCASES.keys() == PATHS.keys()
    assert [path for path, (_, gain) in gains.items() if gain < 1.1] == []


def test_a_path_is_timed_on_its_own_row_or_on_those_named(capsys):
    assert quick.main(["--without", "small-dbscan"]) == quick.main(["dbscan-iris", "--without", "grid"]) == 0
    _, taken, _, untaken = capsys.readouterr().out.splitlines()
    assert taken.split()[:2] == ["small-dbscan", "dbscan-iris"] and taken.endswith("x")
    assert untaken.endswith("does not take the path")
    assert quick.main(["--list", "--paths", "dbscan-iris"]) == 0
    assert capsys.readouterr().out.split() == ["dbscan-iris", "small-dbscan"]


def test_rows_are_listed_and_picked_by_name(capsys):
    assert quick.main(["--list", "pam-[ft]*", "knn-3"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert listed == ["pam-fashion-50", "pam-fortran", "pam-tiny", "knn-3"]
    assert len(pick(" ".join(QUICK).split())) == len(" ".join(QUICK).split())


def test_a_row_without_its_data_is_skipped_by_name(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(datasets, "CACHE", tmp_path)
    assert quick.main(["em-flow"]) == 0
    assert "skipped: the data set flow is absent; run `make bench-data`" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "content", "cause"),
    [
        (["pamm"], None, "did you mean pam"),
        (["pam", "--contenders", "faiss"], None, "no contender 'faiss'; they have auto, cython, kmedoids"),
        (["--without", "bound"], None, "invalid choice: 'bound'"),
        (["--data", "absent.npy"], None, "cannot read absent.npy"),
        ([], b"1,2\n3,4\n", "not a .npy file"),
        ([], np.array([{}] * 99), "not a .npy file of numbers"),
        ([], np.zeros((9, 9, 9)), "shape (9, 9, 9)"),
        ([], np.r_[np.arange(99), np.nan], "nan at [99, 0]"),
        ([], np.arange(9), "has 9 rows"),
        ([], np.arange(99) % 3, "too few distinct rows for k=10"),
        (["--k", "0"], np.arange(99), "--k must be at least 1"),
    ],
)
def test_mistakes_are_named(arguments, content, cause, tmp_path, capsys):
    if content is not None:
        path = tmp_path / "rows.npy"
        path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
        arguments = [*arguments, "--data", str(path)]
    with pytest.raises(SystemExit, match="2"):
        quick.main(arguments)
    assert cause in capsys.readouterr().err


def test_the_suite_races_a_users_own_rows(tmp_path):
    np.save(tmp_path / "mine.npy", np.asfortranarray(blobs(300, 3, 4)[0].astype(">f8")))
    options = ["--data", tmp_path / "mine.npy", "--k=4", "--rows=linkage", "--contenders=cython,scipy"]
    command = [sys.executable, "-m", "pytest", "bench", "-q", "-p", "no:cacheprovider", *options]
    # pytest-benchmark turns itself off in what looks like a worker of pytest-xdist.
    environment = {name: value for name, value in os.environ.items() if "XDIST" not in name}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "test_speed[own-linkage]" in done.stdout and "agrees   SciPy" in done.stdout
