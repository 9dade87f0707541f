"""The table of workloads and peers: the `WORKLOADS` of every module in this folder."""

from . import density, distributed, edges, hierarchy, kmeans, medoids, mixture, neighbors, public, scores

FAMILIES = (mixture, kmeans, medoids, density, hierarchy, neighbors, scores, public, edges, distributed)
WORKLOADS = [workload for family in FAMILIES for workload in family.WORKLOADS]
