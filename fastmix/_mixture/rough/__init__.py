"""Climb most of the way on rows that are quicker to read. `stand_ins.py` has the map."""
