"""What went wrong with a fit's components, and how the caller is told."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from .._runtime.frames import Names, column_title
from .._runtime.progress import warn


class Collapse(NamedTuple):
    """A collapsed `component`, and the `columns` that it is flat in: none if it just lacks rows.

    It `is_stray` if it sets a few gross outliers apart, and does not shrink into the bulk of the rows.
    """

    component: int
    columns: tuple[int, ...] = ()
    is_stray: bool = False


class Verdict(NamedTuple):
    """A fit's `collapses`, and the `inflation` of its log-likelihood by the floor under the stray ones."""

    collapses: Sequence[Collapse] = ()
    inflation: float = 0.0

    @property
    def inward(self) -> list[Collapse]:
        return [each for each in self.collapses if not each.is_stray]

    @property
    def strays(self) -> tuple[int, ...]:
        return tuple(each.component for each in self.collapses if each.is_stray)

    def rank(self, objective: float) -> tuple[int, float]:
        """An inward collapse is as likely as its floor is low, so fewer of them always win."""
        return -len(self.inward), objective - self.inflation


def warn_of_repairs(emptied: Collection[int], verdict: Verdict | None = None, names: Names = None) -> None:
    inward, strays = (verdict.inward, verdict.strays) if verdict else ([], ())
    findings = []
    if failed := sorted({*emptied, *(each.component for each in inward)}.difference(strays)):
        findings.append(
            f"components {failed} emptied or collapsed, and were repaired; {_advice(inward, names)}"
        )
    if strays:
        findings.append(
            f"components {list(strays)} collapsed onto a few stray rows, far from all the others, and were "
            "repaired; bic and aic give that no credit. Check those rows for errors or sentinel values, or "
            "let gmm(noise=True) call them noise"
        )
    if findings:
        warn(". Also, ".join(findings))


def direction_of(columns: Sequence[int], names: Names) -> str:
    *others, last = (column_title(column, names) for column in columns)
    return f"along a line through columns {', '.join(others)} and {last}" if others else f"in column {last}"


def cause_of(collapses: Sequence[Collapse], names: Names) -> str:
    """Of the most telling one."""
    if flat := next((collapse for collapse in collapses if collapse.columns), None):
        return f"{flat.component} has no spread {direction_of(flat.columns, names)}"
    return f"{collapses[0].component} has too few rows for its covariance"


def _advice(collapses: Sequence[Collapse], names: Names) -> str:
    if not collapses:
        return "try a lower k"
    remedy = "Try a lower k, a simpler covariance, or prior='auto'"
    if any(collapse.columns for collapse in collapses):
        remedy = "If values repeat there, drop or jitter the column; or else try prior='auto', or a lower k"
    return f"component {cause_of(collapses, names)}, so its likelihood is inflated. {remedy}"
