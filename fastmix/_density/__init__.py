"""Clusters as regions of high density."""

from .clique import CliqueResult, SubspaceCluster, clique
from .dbscan import DBSCANResult, dbscan
from .hdbscan import HDBSCANResult, hdbscan

__all__ = ["CliqueResult", "DBSCANResult", "HDBSCANResult", "SubspaceCluster", "clique", "dbscan", "hdbscan"]
