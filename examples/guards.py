"""Group point guards by points per game and assist-to-turnover ratio.

    python guards.py PLAYERS.csv [PICTURE]

The file has a row per player, and the columns player, pos, g (games), and the totals pts, ast and tov.
It may be as a spreadsheet saved it. What had to be assumed or left out is noted on standard error.
"""

import codecs
import csv
import io
import re
import statistics
import sys
import unicodedata
from pathlib import Path

import numpy as np

import fastmix as fm

GROUPS = 5
TOTALS = ("pts", "ast", "tov")
COUNTS = ("g", *TOTALS)
COLUMNS = ("player", "pos", *COUNTS)
OTHER_POSITIONS = {"SG", "SF", "PF", "F", "C"}

# 1167, or digits in threes as in 1 167 and 1,167; either may end in a decimal mark and zeros.
WHOLE = re.compile(
    r"(?P<digits>\d+|[1-9]\d{0,2}(?P<mark>[,. '\u2019])\d{3}((?P=mark)\d{3})*)((?!(?P=mark))[.,]0+)?"
)
# 1,167 and 1.167 are each over a thousand in some countries, and just over one in others.
TWO_READINGS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def note(message):
    print(f"Note: {message}", file=sys.stderr)


def as_cp1252(escaped):
    return escaped[0].encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")


def read_text(path):
    raw = Path(path).read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        # Code pages agree on digits, so a wrong guess can only misspell names.
        line = raw.count(b"\n", 0, error.start) + 1
        note(f"line {line} is not UTF-8, so cp1252 is assumed; if names look wrong, save as UTF-8")
        # Only those bytes, since one that was pasted into a UTF-8 file must not garble every other name.
        return re.sub("[\udc80-\udcff]", as_cp1252, raw.decode("utf-8", errors="surrogateescape"))


def split_rows(text, separator, strict):
    """Yield the number and the cells of each line that is not blank."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            cells = [" ".join(cell.split()) for cell in row]  # No-break spaces become plain ones.
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; check its quotation marks") from None


def lacking_columns(cells):
    names = {cell.lower() for cell in cells}
    return [column for column in COLUMNS if column not in names]


def read_table(path):
    """The names of the columns, and the rows below them by line number, whichever separator is used."""
    text = read_text(path)
    near_misses = []
    for separator in ",;\t|":
        for start, cells in split_rows(text, separator, strict=False):
            if not (lacking := lacking_columns(cells)):
                rows = split_rows(text, separator, strict=True)
                below = {line: row for line, row in rows if line > start and lacking_columns(row)}
                return [cell.lower() for cell in cells], below
            if len(lacking) <= len(COLUMNS) / 2:
                near_misses.append(f"line {start} looks like the header, but lacks {', '.join(lacking)}")
    if near_misses:
        raise ValueError(near_misses[0])
    raise ValueError(f"no line names the columns {', '.join(COLUMNS)}")


def read_guards(path):
    """Each point guard's cells by column, under the number of the line."""
    header, rows = read_table(path)
    if repeated := [column for column in COLUMNS if header.count(column) > 1]:
        raise ValueError(f"more than one column is named {repeated[0]}")
    named = max(place for place, name in enumerate(header, 1) if name)
    usual = statistics.mode(map(len, rows.values())) if rows else named
    guards = {}
    for line, row in rows.items():
        player = dict.fromkeys(COLUMNS, "") | dict(zip(header, row, strict=False))
        position = unicodedata.normalize("NFKC", player["pos"]).upper().replace(".", "")
        if position == "PG":
            # A separator too many or too few would move numbers into the wrong columns.
            if not named <= len(row) <= max(usual, len(header)) or any(row[len(header) :]):
                raise ValueError(
                    f"line {line} has {len(row)} cells for {named} columns; "
                    'a cell that holds the separator needs quotes, as in "1,167"'
                )
            guards[line] = player
        elif not set(re.split("[-/]", position)) <= OTHER_POSITIONS:
            note(f"line {line} ({player['player']}) is left out: unknown position {player['pos']!r}")
    return guards


def marks_thousands(mark, column, guards):
    """Whether the rest of the file shows that `mark`, in a cell such as 1,167, is no decimal mark."""
    marked = [guard[column] for guard in guards.values() if mark in guard[column]]
    could_be_decimals = all(cell.endswith(f"{mark}000") for cell in marked)
    is_always_before_three = all(re.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) for cell in marked)
    # No average for a game reaches 100, so a file with such a number holds totals, which are whole.
    has_totals = any(re.fullmatch(r"[1-9]\d{2,}", guard[c]) for guard in guards.values() for c in TOTALS)
    return has_totals and is_always_before_three and not could_be_decimals


def read_counts(guards, column):
    counts, assumed = [], []
    for line, guard in guards.items():
        cell = guard[column]
        if not (match := WHOLE.fullmatch(cell)):
            raise ValueError(f"line {line}: {column} must be a whole number, not {cell!r}")
        if not TWO_READINGS.fullmatch(cell):
            counts.append(int(re.sub(r"\D", "", match["digits"])))
        elif marks_thousands(cell[-4], column, guards):
            counts.append(int(cell[:-4] + cell[-3:]))
            assumed.append(f"{cell!r} on line {line} is {counts[-1]}")
        else:
            raise ValueError(
                f"line {line}: {column} is {cell!r}, which may have thousands or decimals; "
                "save the column as whole numbers with no separators"
            )
    if assumed:
        note(f"{column} is read as having thousands separators: {assumed[0]}")
    return np.array(counts, float)


def main(path, picture=None):
    guards = read_guards(path)
    names = np.array([guard["player"] or f"line {line}" for line, guard in guards.items()])
    games, points, assists, turnovers = (read_counts(guards, column) for column in COUNTS)
    usable = (turnovers > 0) & (games > 0)
    if usable.sum() < GROUPS:
        raise ValueError(f"only {usable.sum()} players have pos PG, games and turnovers; {GROUPS} are needed")
    print(f"{usable.sum()} point guards; {(~usable).sum()} more have no ratio:", ", ".join(names[~usable]))

    X = np.column_stack([points[usable] / games[usable], assists[usable] / turnovers[usable]])
    # The columns have different units, so let each count by its own spread.
    fit = fm.kmeans(X / np.where(X.std(axis=0) > 0, X.std(axis=0), 1), GROUPS, refine=True, rng=0)
    for c in np.argsort(-fit.centers[:, 0]):
        members = np.flatnonzero(fit.labels == c)
        scoring, ratio = X[members].mean(axis=0)
        leaders = names[usable][members[np.argsort(-X[members, 0])[:3]]]
        print(
            f"{len(members):3} guards  {scoring:4.1f} points a game  ratio {ratio:.1f}  {', '.join(leaders)}"
        )
    if picture:
        from fastmix import plot

        ax = plot.clusters(X, fit.labels)
        ax.set(xlabel="points per game", ylabel="assists per turnover")
        ax.figure.savefig(picture)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.stdout.reconfigure(errors="backslashreplace")  # A console may lack the letters of a name.
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
