"""Tell the caller of components that emptied or collapsed."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._runtime.frames import Names, column_title
from .._runtime.progress import warn


class Collapse(NamedTuple):
    """A collapsed `component`, and the `columns` that it is flat in: none if it just lacks rows."""

    component: int
    columns: tuple[int, ...] = ()


def warn_of_repairs(
    components: Collection[int], collapses: Sequence[Collapse] = (), names: Names = None
) -> None:
    if components:
        listed = sorted(set(components))
        warn(f"components {listed} emptied or collapsed, and were repaired; {_advice(collapses, names)}")


def _advice(collapses: Sequence[Collapse], names: Names) -> str:
    flat = next((collapse for collapse in collapses if collapse.columns), None)
    if flat:
        *others, last = (column_title(column, names) for column in flat.columns)
        where = (
            f"along a line through columns {', '.join(others)} and {last}" if others else f"in column {last}"
        )
        return (
            f"component {flat.component} has no spread {where}, so its likelihood is inflated. If values "
            "repeat there, drop or jitter the column; or else try prior='auto', or a lower k"
        )
    if collapses:
        return (
            f"component {collapses[0].component} has too few rows for its covariance, so its likelihood "
            "is inflated. Try a lower k, a simpler covariance, or prior='auto'"
        )
    return "try a lower k, or a prior"
