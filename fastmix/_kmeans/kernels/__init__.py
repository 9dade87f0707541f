"""The kernels of the k-means family."""
