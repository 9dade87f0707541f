"""The colours, markers and legends that all pictures share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._runtime.buffers import Array

GREY = "0.65"
CENTERS: dict[str, Any] = {"marker": "X", "s": 90, "c": "black", "edgecolors": "white", "zorder": 3}

# Places in "tab20": strong colours first, then their pale partners. Its greys are kept for noise.
_PALETTE = [0, 2, 4, 6, 8, 10, 12, 16, 18, 1, 3, 5, 7, 9, 11, 13, 17, 19]


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def colors_of(labels: Any) -> Any:
    return plt.get_cmap("tab20")(np.take(_PALETTE, np.asarray(labels, np.int64) % len(_PALETTE)))


def marker_size(n: int) -> float:
    return float(np.clip(12_000 / max(n, 1), 2, 24))


def as_plain_text(name: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return str(name).replace("$", r"\$")


def add_legend(
    ax: Axes, labels: Array | range, texts: Sequence[str], title: str, others: Sequence[Artist] = ()
) -> None:
    """A swatch with its text for each of the `labels`, and then the `others` under their own labels."""
    handles: list[Artist] = []
    if len(labels) <= len(_PALETTE):
        handles += [Patch(color=color) for color in colors_of(labels)]
    else:
        texts, title = [], f"{len(labels):,} in all;\ncolours repeat"
    # Beside the axes it hides nothing, but only a figure with a layout engine makes room for it there.
    figure: Any = ax.figure
    has_room = figure.figure.get_layout_engine() is not None
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if has_room else {"loc": "best"}
    entries = [*texts, *(str(other.get_label()) for other in others)]
    legend = ax.legend(
        [*handles, *others],
        ["-"] * len(entries),
        title=title if len(labels) else None,
        fontsize="small",
        **place,
    )
    # Set afterwards, since some versions of matplotlib drop an entry that starts with an underscore.
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set_text(entry)
