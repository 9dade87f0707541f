"""A table of a summary: choose what to show of it, and write its cells."""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .buffers import Array

# In characters: of the data's names and categories, and of a cell in a leading column.
_LONGEST_NAME, _LONGEST_LEADING = 28, 72
# As `decimals`, for a column of numbers in different units: each has its own five digits.
OWN_DIGITS = -1


class Table(NamedTuple):
    """A row for each cluster, or for each of whatever `rows_are`.

    The `leading` columns are always shown, and the first of them names the rows. The `values` (rows, d) lie
    under the data's column `names`. If not all fit, the rows of the greatest `sizes` are shown, and the
    columns that vary most among the rows, in `units` (d,) of variance. `columns_by` stands in for the
    values in that choice.
    """

    name: str
    leading: dict[str, Array]
    values: Array | None = None
    names: Sequence[str] | None = None
    sizes: Array | None = None
    units: Array | float = 1.0
    rows_are: str = "clusters"
    decimals: int | None = None
    columns_by: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(next(iter(self.leading.values()))), 0 if self.values is None else self.values.shape[1]

    def beside(self, name: str, values: Array) -> "Table":
        """A table of other values, of which the same rows and columns are shown."""
        first = next(iter(self.leading))
        return self._replace(
            name=name, leading={first: self.leading[first]}, values=values, columns_by=self.values
        )

    def title_of(self, column: int) -> str:
        return self.names[column] if self.names else f"column {column}"

    def as_dict(self) -> dict[str, Array]:
        """Copies of all columns. A name that is taken already gets a number."""
        columns = {name: np.array(cells) for name, cells in self.leading.items()}
        for j, cells in enumerate(() if self.values is None else self.values.T):
            name, copies = self.title_of(j), 1
            while name in columns:
                copies += 1
                name = f"{self.title_of(j)} ({copies})"
            columns[name] = np.array(cells.tolist()) if _are_floats(cells) else cells.copy()
        return columns


class Excerpt(NamedTuple):
    """What is shown of a table. Each column is its heading and then its cells."""

    name: str
    leading: list[list[str]]
    values: list[list[str]]
    left_out: str


def excerpt_of(table: Table, max_rows: int | None, max_columns: int | None) -> Excerpt:
    (n, d), shown, values = table.shape, [], []
    rows = _greatest(np.zeros(n) if table.sizes is None else table.sizes, max_rows)
    if len(rows) < n:
        which = f"first {len(rows):,}" if table.sizes is None else f"{len(rows):,} largest"
        shown.append(f"the {which} of {n:,} {table.rows_are}")
    if table.values is not None and n:
        judged = table.values if table.columns_by is None else table.columns_by
        contrasts = _contrasts(judged[rows], table.units)
        columns = _greatest(contrasts, max_columns)
        if len(columns) < d:
            some = f"{len(columns):,} of {d:,} columns"
            shown.append(f"the {some} that differ most" if contrasts.any() else f"the first {some}")
        values = [
            [_short(table.title_of(j)), *_cells(table.values[rows, j], table.decimals)] for j in columns
        ]
    leading = [[name, *_leading_cells(name, cells[rows])] for name, cells in table.leading.items()]
    return Excerpt(table.name, leading, values, f"Showing {' and '.join(shown)}." if shown else "")


def width_of(text: str) -> int:
    """In a terminal, where East Asian characters take two places and accents none."""
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def _greatest(scores: Array, most: int | None) -> Array:
    """Their places, in order. Of equal scores, the first are taken."""
    return np.sort(np.argsort(-scores, kind="stable")[:most])


@np.errstate(all="ignore")
def _contrasts(values: Array, units: Array | float) -> Array:
    if values.dtype == object:
        return np.array([len(set(cells) - {""}) for cells in values.T.tolist()])
    return np.nan_to_num(values.var(axis=0, dtype=np.float64) / units)


def _are_floats(cells: Array) -> bool:
    """Whether a column of a table of objects holds measurements."""
    return cells.dtype == object and all(isinstance(cell, float) for cell in cells)


def _leading_cells(name: str, cells: Array) -> list[str]:
    return [f"{share:.1%}" for share in cells] if name == "share" else _cells(cells, None, _LONGEST_LEADING)


def _cells(cells: Array, decimals: int | None, longest: int = _LONGEST_NAME) -> list[str]:
    if cells.dtype.kind != "f" and not _are_floats(cells):
        return [_short("nan" if cell is None else str(cell), longest) for cell in cells.tolist()]
    numbers = cells.astype(np.float64)
    if decimals == OWN_DIGITS:
        return [format(number, "z.5g") for number in numbers.tolist()]
    style = _style_for(numbers[np.isfinite(numbers)]) if decimals is None else f".{decimals}f"
    return [format(number, f"z{style}") for number in numbers.tolist()]


def _style_for(numbers: Array) -> str:
    """Four digits of the largest, and more if it takes more to tell the numbers apart."""
    largest = float(np.abs(numbers).max(initial=0))
    if largest >= 1e12 or 0 < largest < 1e-4:
        return ".3e"
    if (numbers == numbers.round()).all():
        return ".0f"
    decimals = [0, 3 - math.floor(math.log10(largest))]
    if (spread := float(np.ptp(numbers))) > 1e-6 * largest:  # Less may be rounding.
        decimals.append(1 - math.floor(math.log10(spread)))
    if np.abs(numbers).min() < 10:
        decimals.append(2)
    return f".{max(decimals)}f"


def _short(text: str, longest: int = _LONGEST_NAME) -> str:
    """On one line. The middle is cut, since long names tend to differ at one end or the other."""
    line, half = "".join(letter if letter.isprintable() else " " for letter in text), longest // 2
    return line if len(line) <= longest else f"{line[: half - 1]}...{line[2 - half :]}"
