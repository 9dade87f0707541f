"""examples/guards.py reads what spreadsheets save, and never takes a wrong number in silence."""

import os
import subprocess
import sys

import pytest

from examples import guards

from ..support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.no_kernels]

POINTS = [40, 280, 610, 1000, 1167, 1873]


def table(points=POINTS, separator=",", assists=240):
    """Six point guards, on lines 2 to 7, and a centre."""
    rows = [("player", "pos", "g", "pts", "ast", "tov", "team")]
    rows += [(f"Jörg {i}", "PG", 80, cell, assists, 50 + i, "") for i, cell in enumerate(points)]
    rows += [("Tall", "C", 9, 9, 9, 9, "")]
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "players.csv"


def points_in(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return guards.read_counts(guards.read_guards(path), "pts").tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", "; ", "\t", "|"])
def test_encodings_and_separators(path, capsys, encoding, separator):
    assert points_in(path, table(separator=separator), encoding) == POINTS
    assert guards.read_guards(path)[2]["player"] == "Jörg 0"
    notes = capsys.readouterr().err
    assert "line 2 is not UTF-8" in notes if encoding == "cp1252" else notes == ""


def test_a_stray_byte_leaves_the_other_names_whole(path, capsys):
    path.write_bytes(table().encode().replace(b"rg 1", b"rg No\xeb"))
    assert [guards.read_guards(path)[line]["player"] for line in (2, 3)] == ["Jörg 0", "Jörg Noë"]
    assert "line 3 is not UTF-8" in capsys.readouterr().err


def test_a_title_blank_lines_and_a_repeated_header_are_no_players(path, capsys):
    header = table().splitlines()[0].upper()
    assert points_in(path, f"Season\n\n{table()},,,\n{header}\n") == POINTS
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("mark", ",. \xa0\u202f'\u2019")
def test_thousands(path, capsys, mark, separator):
    cells = [f'"{points:_}"'.replace("_", mark) for points in POINTS]
    assert points_in(path, table(cells, separator)) == POINTS
    assert (f"'1{mark}000' on line 5 is 1000" in capsys.readouterr().err) == (mark in ",.")


@pytest.mark.parametrize("cell", ["1167.0", "1167,000", "1,167.00", "1.167,00", "1 167,0"])
def test_whole_numbers_with_decimals(path, cell):
    assert points_in(path, table([cell], ";")) == [1167]


@pytest.mark.parametrize(
    "cell", ["1,5", "1.50", "0,167", "11,67", "1167,500", "1,167,0", "1,167.5", "-3", "10²", ""]
)
def test_other_numbers_are_refused(path, cell):
    with pytest.raises(ValueError, match=f"line 3: pts must be a whole number, not '{cell}'"):
        points_in(path, table([280, cell], ";"))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(table(["1,167", "24,013", "7"], ";", assists=8), id="averages"),
        pytest.param(table(["40.000", "280.000"]), id="three decimals"),
        pytest.param(table(["1,167", "280,0"], ";"), id="the mark is decimal elsewhere"),
    ],
)
def test_a_mark_that_may_be_decimal_is_refused(path, text):
    with pytest.raises(ValueError, match=r"line 2: pts is .* thousands or decimals"):
        points_in(path, text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table().replace("1167", "1,167"), "line 6 has 8 cells for 7 columns"),
        (table(["1,167"] * 6).replace(",\r", ",OKC\r"), "line 2 has 8 cells for 7 columns"),
        (table().replace("80,280", "280"), "line 3 has 6 cells for 7 columns"),
        (table().replace("51,", '51,"OKC'), "line 3: .* quotation marks"),
        (table().replace("team", "PTS"), "more than one column is named pts"),
        (table().replace("tov", "turnovers"), "line 1 looks like the header, but lacks tov$"),
        ("", "no line names the columns"),
    ],
)
def test_a_broken_table_is_refused(path, text, cause):
    with pytest.raises(ValueError, match=cause):
        points_in(path, text)


def test_rows_of_unknown_position_are_named(path, capsys):
    positions = ["pg", "P.G.", "SF-PF", "G", "PG-SG", "", "Point guard"]
    text = table([]) + "".join(f"P{i},{position},1,{i},1,1,\n" for i, position in enumerate(positions))
    assert points_in(path, text) == [0, 1]
    assert capsys.readouterr().err.splitlines() == [
        f"Note: line {i + 3} (P{i}) is left out: unknown position {positions[i]!r}" for i in range(3, 7)
    ]


def test_the_script_reports_on_a_console_with_no_accents(path):
    path.write_text(table() + "Never,PG,1,2,3,0,\nWho,?,1,2,3,4,\n", "utf-8", newline="")
    command = [sys.executable, "-m", "examples.guards", path]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=True)
    first, best, *_ = done.stdout.splitlines()
    assert first == "6 point guards; 1 more have no ratio: Never"
    assert f"{1873 / 80:.1f} points a game" in best and best.endswith(r"J\xf6rg 5")
    assert "line 10 (Who) is left out" in done.stderr
