"""The options that `python -m bench.quick` and `pytest bench` share."""

import re

from ..workloads import WORKLOADS, pick
from ..workloads.own import own_workloads
from .race import BACKENDS


def _names(text):
    return [name for name in re.split(r"[,\s]+", text) if name]


def add_options(add):
    add("--data", metavar="FILE.npy", help="race the main jobs on your own rows, and not the usual ones")
    add("--k", type=int, default=10, help="the number of clusters for --data (default 10)")
    add(
        "--contenders",
        type=_names,
        metavar="A,B",
        help=f"only these, of {', '.join(BACKENDS)} and the peers; 'peers' stands for all peers",
    )


def chosen_workloads(options, patterns, workloads=WORKLOADS):
    """The rows that the options ask for. The ValueError is for the user to read."""
    workloads = own_workloads(options.data, options.k) if options.data else workloads
    return pick([name for text in patterns for name in _names(text)] or ["*"], workloads)


def chosen_contenders(wanted, workloads):
    """Their full names, or None for the usual ones. "faiss" also stands for "faiss, SuperKmeans"."""
    if wanted is None:
        return None
    peers = {name for workload in workloads for name in workload.peers}
    groups = {"peers": peers} | {name: {name} for name in BACKENDS}
    for peer in peers:
        groups.setdefault(peer.partition(",")[0].lower(), set()).add(peer)
    if unknown := [name for name in wanted if name.lower() not in groups]:
        raise ValueError(
            f"these rows have no contender {unknown[0]!r}; they have {', '.join(sorted(groups))}"
        )
    return set().union(*(groups[name.lower()] for name in wanted))
