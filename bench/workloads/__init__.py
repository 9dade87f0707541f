"""The table of rows: the `WORKLOADS` of the modules in this folder, and ways to pick from it."""

import difflib
import fnmatch

from . import (
    composite,
    density,
    distributed,
    families,
    graphs,
    hdbscan,
    hierarchy,
    kmeans,
    medoids,
    mixture,
    mixture_variants,
    neighbors,
    paths,
    quantisers,
    scores,
)

FAMILIES = (
    mixture,
    mixture_variants,
    families,
    composite,
    kmeans,
    quantisers,
    medoids,
    density,
    hdbscan,
    hierarchy,
    graphs,
    neighbors,
    scores,
    distributed,
)
WORKLOADS = [workload for family in FAMILIES for workload in family.WORKLOADS]

# With those that have no peer, and are raced only against themselves.
ABLATED = WORKLOADS + paths.WORKLOADS

# About three minutes' worth: the main jobs, mostly on real data.
QUICK = [
    "em-flow gmm-finland gmm-iris",
    "seeding-photo lloyd-fashion-50 lloyd-odd minibatch-photo",
    "pam-fashion-50 dbscan-finland linkage-ward-flow knn-pendigits",
]


def pick(patterns, workloads=WORKLOADS):
    """The rows whose names match any of these shell patterns, in the table's order."""
    names = [workload.name for workload in workloads]
    chosen = set()
    for pattern in patterns:
        matches = fnmatch.filter(names, pattern)
        if not matches:
            near = fnmatch.filter(names, f"*{pattern}*")[:6] or difflib.get_close_matches(pattern, names)
            hint = f"did you mean {', '.join(near)}?" if near else "`make bench-list` shows them all"
            raise ValueError(f"no row is called {pattern!r}; {hint}")
        chosen.update(matches)
    return [workload for workload in workloads if workload.name in chosen]
