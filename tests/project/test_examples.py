"""The examples, and the code in the manual."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import fastmix as fm

from ..support import ROOT, data_path

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(page for page in DOCS.rglob("*.md") if page.parent.name != "reference")]


def run(name, *arguments, status=0):
    command = [sys.executable, "-X", "utf8", "-m", f"examples.{name}", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def test_demo():
    assert "log-likelihood -180.18" in run("demo")


def test_two_components(tmp_path):
    weights = re.findall(r"weight (\S+)", run("two_components", tmp_path / "out.png"))
    assert list(map(float, weights)) == pytest.approx([0.6, 0.4], abs=0.04)
    assert np.asarray(Image.open(tmp_path / "out.png")).std() > 10


def test_compress_photo(tmp_path):
    assert float(re.search(r"error (\S+)", run("compress_photo", tmp_path / "out.png"))[1]) < 5
    assert len(Image.open(tmp_path / "out.png").getcolors()) == 128


def test_outliers():
    assert [line.split()[-1] for line in run("outliers").splitlines()] == [
        "normal",
        "normal",
        "OUTLIER",
        "OUTLIER",
    ]


def test_topics(tmp_path):
    printed = run("topics")
    assert [line.split()[0] for line in printed.splitlines()] == ["6"] * 3
    assert all(printed.count(word) == 1 for word in ("striker", "storm", "inflation"))
    path = tmp_path / "texts.txt"
    path.write_text("thé vert\r\n\r\nthé noir\r\nzebra\r\n", "utf-16")
    assert run("topics", path, 1).split() == "2 texts: thé 1 more share no word with another".split()  # noqa: SIM905
    assert "5 clusters cannot" in run("topics", path, 5, status=1)
    path.write_text("thé vert", "cp1252")
    assert "line 1 is not UTF-8" in run("topics", path, status=1)


def test_three_coins():
    assert run("three_coins").count("[0.4064 0.5368 0.6432]") == 2


def test_guards_of_2013(tmp_path):
    first, *groups = run("guards", data_path("nba_2013.csv"), tmp_path / "out.png").splitlines()
    assert first.startswith("82 point guards") and first.count(",") == 2
    assert sum(int(line.split()[0]) for line in groups) == 82 and "Stephen Curry" in groups[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    blocks = re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL)
    namespace = {}
    for number, (code, shown) in enumerate(blocks):
        source = tmp_path / f"{page.stem}_{number}.py"  # Kernels are compiled from their file.
        source.write_text(code, "utf-8")
        exec(
            compile(code, source, "exec"),
            namespace | {"__name__": source.stem} if "@kernel" in code else namespace,
        )
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    plt.close("all")


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


def test_every_page_and_example_is_listed():
    pages = {page.relative_to(DOCS).with_suffix("").as_posix() for page in PAGES[1:]} - {"index"}
    assert pages <= set(re.findall(r"\]\(docs/(\S+)\.md\) \|", prose_of(ROOT / "README.md")))
    assert pages <= set((DOCS / "index.md").read_text("utf-8").split())
    scripts = {path.name for path in (ROOT / "examples").glob("*.py")}
    assert scripts == set(re.findall(r"examples/(\w+\.py)", prose_of(DOCS / "examples.md")))


def test_the_reference_names_everything_public():
    text = (DOCS / "api.md").read_text("utf-8")
    assert [name for name in fm.__all__ if not re.search(rf"`(fm\.)?{name}\b", text)] == []
