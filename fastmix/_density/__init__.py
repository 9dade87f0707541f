"""Clusters as regions of high density."""

from .clique import CliqueResult, SubspaceCluster, clique
from .dbcv import dbcv
from .dbscan import DBSCANResult, dbscan
from .hdbscan import hdbscan
from .hdbscan_result import HDBSCANResult
from .modes.mean_shift import MeanShiftResult, mean_shift
from .ordered.optics import optics
from .ordered.result import OPTICSResult

__all__ = [
    "CliqueResult",
    "DBSCANResult",
    "HDBSCANResult",
    "MeanShiftResult",
    "OPTICSResult",
    "SubspaceCluster",
    "clique",
    "dbcv",
    "dbscan",
    "hdbscan",
    "mean_shift",
    "optics",
]
