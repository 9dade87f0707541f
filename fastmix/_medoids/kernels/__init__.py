"""The kernels of PAM."""
