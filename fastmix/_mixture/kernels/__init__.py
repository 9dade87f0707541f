"""The kernels that mixture families share."""
