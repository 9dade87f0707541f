"""Gower's distance for mixed tables: the `scale` that measures rows, and `fitting` one to a table.

J. C. Gower, "A general coefficient of similarity and some of its properties", Biometrics, 1971.
"""
