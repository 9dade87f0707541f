"""OPTICS: an order of the rows in which clusters of any density are runs."""
