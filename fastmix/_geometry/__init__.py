"""Layouts, metrics and search structures that several algorithms share."""
