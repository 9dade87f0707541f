"""The Gaussian side of the search for a start, and of the choice among structures."""
