"""The kernels that find nearest centres."""
