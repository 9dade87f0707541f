"""The search for a Gaussian mixture's start, and for a better optimum."""
