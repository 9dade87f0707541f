"""The kernels of OPTICS."""
