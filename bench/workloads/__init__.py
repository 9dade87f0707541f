"""The table of workloads and peers: the `WORKLOADS` of every module in this folder."""

import importlib
import pkgutil

FAMILIES = (
    "mixture",
    "kmeans",
    "medoids",
    "density",
    "hierarchy",
    "neighbors",
    "scores",
    "distributed",
)


def all_workloads():
    present = {module.name for module in pkgutil.iter_modules(__path__)}
    modules = [
        importlib.import_module(f".{name}", __name__) for name in FAMILIES if name in present
    ]
    return [workload for module in modules for workload in module.WORKLOADS]
