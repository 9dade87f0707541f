"""The search for each row's nearest centre. `plan.py` has the map of its paths."""
