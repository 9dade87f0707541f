"""Mixtures for counts and yes-or-no answers."""
