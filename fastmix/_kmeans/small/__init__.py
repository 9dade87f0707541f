"""k-means of problems so small that each is solved in one call of a kernel."""
