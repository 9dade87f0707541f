"""Pictures of fits, with matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes. None shows or saves the figure: call
`matplotlib.pyplot.show()` or `ax.figure.savefig(path)`. A cluster has the same colour in every picture.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(f"{__name__} needs matplotlib: pip install matplotlib") from error

from ._clusters import clusters, uncertainty
from ._curves import convergence, k_distance, reachability, selection
from ._mixture import mixture
from ._profile import profile
from ._silhouette import silhouette
from ._states import states
from ._trees import condensed_tree, dendrogram

__all__ = [
    "clusters",
    "condensed_tree",
    "convergence",
    "dendrogram",
    "k_distance",
    "mixture",
    "profile",
    "reachability",
    "selection",
    "silhouette",
    "states",
    "uncertainty",
]
