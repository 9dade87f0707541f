"""Cut the empty stretches out of columns."""

from typing import NamedTuple

from ...._kernels.language import *


class Gulfs(NamedTuple):
    """The stretches around the gulfs of some `columns`. Column c has those from starts[c] to starts[c + 1].

    A value belongs to the first stretch whose `border` it is not above. It is brought within that stretch's
    `first` and `last` values, and its `origin` is subtracted.
    """

    columns: Indices
    starts: Indices
    borders: Doubles
    firsts: Doubles
    lasts: Doubles
    origins: Doubles


@kernel
def close_gulfs(X: Matrix, gulfs: Gulfs, closed: DoubleMatrix) -> None:
    for i in range(len(X)):
        for c in range(len(gulfs.columns)):
            value, stretch, count = (
                X[i, gulfs.columns[c]],
                gulfs.starts[c],
                gulfs.starts[c + 1] - gulfs.starts[c],
            )
            while count > 1:
                half = count // 2
                stretch += half * int(value > gulfs.borders[stretch + half - 1])
                count -= half
            closed[i, c] = (
                min(max(value, gulfs.firsts[stretch]), gulfs.lasts[stretch]) - gulfs.origins[stretch]
            )
