"""The kernels of DBSCAN."""
