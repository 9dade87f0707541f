"""The Gaussian E-step. `plan.py` has the map of its paths."""
