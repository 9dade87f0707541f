"""The kernels of the assignment within sizes."""
