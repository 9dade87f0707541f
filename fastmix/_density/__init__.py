"""Clusters as regions of high density."""

from .clique import CliqueResult, SubspaceCluster, clique
from .dbscan import DBSCANResult, dbscan

__all__ = ["CliqueResult", "DBSCANResult", "SubspaceCluster", "clique", "dbscan"]
