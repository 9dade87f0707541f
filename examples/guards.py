"""Group point guards by points per game and assist-to-turnover ratio.

    python guards.py PLAYERS.csv [PICTURE]

The file has a row per player, and the columns player, pos, g (games), pts, ast and tov.
"""

import codecs
import csv
import io
import re
import sys
from pathlib import Path

import numpy as np

import fastmix as fm

GROUPS = 5
COUNTS = ("g", "pts", "ast", "tov")
COLUMNS = ("player", "pos", *COUNTS)


def read_text(path):
    raw = Path(path).read_bytes()
    try:
        return raw.decode(
            "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as CSV UTF-8") from None


def read_players(path):
    """Each line number with its row, from below the header, whichever separator that uses."""
    text = read_text(path)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        for position, (_, header) in enumerate(rows):
            if set(COLUMNS) <= set(names := [name.lower() for name in header]):
                return [
                    (line, dict(zip(names, row, strict=False)))
                    for line, row in rows[position + 1 :]
                    if any(row)
                ]
    raise ValueError(f"no line names the columns {', '.join(COLUMNS)}")


def count(line, player, column):
    value = player.get(column, "")
    if not re.fullmatch(r"\d+([.,]0{1,2})?", value):
        raise ValueError(f"line {line}: {column} must be a whole number with no separators, not {value!r}")
    return int(re.split("[.,]", value)[0])


def main(path, picture=None):
    guards = [(line, player) for line, player in read_players(path) if player.get("pos", "").upper() == "PG"]
    names = np.array([player.get("player", "") for _, player in guards])
    games, points, assists, turnovers = np.reshape(
        [[count(*guard, c) for c in COUNTS] for guard in guards], (-1, 4)
    ).T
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
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError, csv.Error) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
