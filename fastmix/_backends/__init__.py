"""The two compilers, and the choice between them."""
