"""Where the build puts the Cython extension modules."""
