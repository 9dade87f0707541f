"""The kernels that solve a whole problem."""
