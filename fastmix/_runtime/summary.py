"""The summary of a result, as text and as HTML."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .buffers import Array
from .summary_table import Excerpt, Table, excerpt_of, width_of

_WIDTH = 100
_GAP = "  "
# What a result's repr shows at most.
_GLANCE_ROWS, _GLANCE_COLUMNS = 8, 8


class Summary:
    """What a result found, ready to print. Any result's `summary()` method makes one.

    It prints as plain text, and as HTML in a notebook. What is printed may leave out some rows and columns,
    but the attributes always hold them all, unrounded.

    Attributes
    ----------
    title : str
        The result's type, and the numbers of clusters, rows and columns.
    facts : dict
        Single values, such as the objective and `converged`, under the names of the result's attributes.
    notes : tuple of str
        What needs attention, such as repaired components, empty clusters or a fit that did not converge.
    table : dict of str to ndarray
        The main table by column, which `pandas.DataFrame` and `polars.DataFrame` take as it is. It is
        empty if the result has no table.
    tables : dict of str to dict
        Every table, under its printed name. A Gaussian mixture has "means" and "standard deviations".

    Examples
    --------
    >>> import fastmix as fm
    >>> summary = fm.kmeans([0, 1, 2, 9, 10], 2, init=[0, 10]).summary()
    >>> summary.table["size"].tolist(), summary.table["column 0"].tolist()
    ([3.0, 2.0], [1.0, 9.5])
    >>> summary.facts["inertia"]
    2.5
    """

    def __init__(
        self,
        title: str,
        facts: dict[str, Any],
        tables: Sequence[Table],
        notes: Sequence[str],
        max_rows: int | None,
        max_columns: int | None,
    ) -> None:
        self.title, self.facts, self.notes = title, facts, tuple(notes)
        self._tables, self._limits = tables, (max_rows, max_columns)

    @property
    def table(self) -> dict[str, Array]:
        """The main table, by column."""
        return self._tables[0].as_dict() if self._tables else {}

    @property
    def tables(self) -> dict[str, dict[str, Array]]:
        """Every table, under its printed name."""
        return {table.name: table.as_dict() for table in self._tables}

    def __repr__(self) -> str:
        tables = ["\n".join(_lines_of(excerpt)) for excerpt in self._excerpts()]
        return "\n\n".join([self._heading(), *tables])

    def _glance(self) -> str:
        """The main table alone. Of many columns, it has as many as fit side by side."""
        if not self._tables or not self._tables[0].shape[0]:
            return self._heading()
        table = self._tables[0]
        for n_columns in range(_GLANCE_COLUMNS, 0, -1):
            excerpt = excerpt_of(table, _GLANCE_ROWS, n_columns)
            if table.shape[1] <= _GLANCE_COLUMNS or len(_blocks_of(excerpt)) == 1:
                break
        return "\n".join([self._heading(), *_lines_of(excerpt)])

    def _repr_html_(self) -> str:
        from html import escape  # Only notebooks need it.

        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        parts = [f"<p><strong>{escape(self.title)}</strong><br/>{escape(', '.join(self._stated()))}</p>"]
        parts += [f"<p><strong>Note:</strong> {escape(note)}</p>" for note in self.notes]
        for excerpt in self._excerpts():
            headings, *rows = zip(*excerpt.leading, *excerpt.values, strict=True)
            parts.append(
                f'<table style="text-align: right"><caption>{escape(excerpt.name)}</caption>'
                f"<thead>{row(headings, 'th')}</thead>"
                f"<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"
            )
            parts += [f"<p>{excerpt.left_out}</p>"] * bool(excerpt.left_out)
        return f'<div style="overflow-x: auto">{"".join(parts)}</div>'

    def _excerpts(self) -> list[Excerpt]:
        return [excerpt_of(table, *self._limits) for table in self._tables if table.shape[0]]

    def _stated(self) -> list[str]:
        return [f"{name}={as_text(value)}" for name, value in self.facts.items()]

    def _heading(self) -> str:
        paragraphs = [self.title, ", ".join(self._stated()), *(f"Note: {note}" for note in self.notes)]
        return "\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs if text)


def as_text(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else repr(value)


def counted(count: float, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,.12g} {noun}{'s' * (count != 1)}"


def listed(numbers: Sequence[int], noun: str) -> str:
    """Such as "cluster 3" or "clusters 0, 4"."""
    more = f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    return f"{noun}{'s' * (len(numbers) != 1)} {', '.join(map(str, numbers[:10]))}{more}"


def extent_of(k: int, noun: str, n: int | None, d: int | None) -> str:
    """Such as "3 clusters of 150 rows in 4 columns", without what is unknown."""
    rows, columns = f" of {counted(n, 'row')}" if n else "", f" in {counted(d, 'column')}" if d else ""
    return counted(k, noun) + rows + columns


def sizes_in(labels: Any, k: int) -> Array | None:
    """The rows with each label. None if the labels were dropped, or are lazy and would take a pass."""
    if not isinstance(labels, np.ndarray) or not labels.size:
        return None
    return np.bincount(labels[labels >= 0], minlength=k)


def size_columns(sizes: Array, total: float | None = None, noun: str = "cluster") -> dict[str, Array]:
    """The leading columns of most tables. Shares are of the `total`, which is by default that of `sizes`."""
    return {noun: np.arange(len(sizes)), "size": sizes, "share": sizes / (total or sizes.sum() or 1)}


def _blocks_of(excerpt: Excerpt) -> list[list[list[str]]]:
    """The columns in groups that fit the width. Each further group repeats the column that names the rows."""
    blocks = [list(excerpt.leading)]
    for j, column in enumerate(excerpt.values):
        width = sum(max(map(width_of, each)) + len(_GAP) for each in [*blocks[-1], column]) - len(_GAP)
        if j and width > _WIDTH:
            blocks.append(excerpt.leading[:1])
        blocks[-1].append(column)
    return blocks


def _lines_of(excerpt: Excerpt) -> Iterator[str]:
    for place, block in enumerate(_blocks_of(excerpt)):
        yield "" if place else f"{excerpt.name}:"
        widths = [max(map(width_of, column)) for column in block]
        for cells in zip(*block, strict=True):
            pairs = zip(cells, widths, strict=True)
            yield _GAP.join(" " * (width - width_of(cell)) + cell for cell, width in pairs).rstrip()
    if excerpt.left_out:
        yield excerpt.left_out
