"""The kernels of DBSCAN, HDBSCAN and DBCV."""
