"""The screen: rule most pairs of rows out by dot products of their codes, and measure only the rest.

    rows --shift--> near zero --sketch, if that pays--> fewer columns --round--> codes, each with its error

    codes x codes --one tile of dot products--> lower <= distance <= upper --> survivors --> exact measures

`coder.py` makes codes, of float64, float32 or bytes. `kernels/codes.py` has the tile and the bounds, which
are the same for them all. `plan.py` picks the codes by a trial. No answer depends on them.

    the nearest points; candidate seeds    `sifting.py` queues the survivors
    the points within a limit              `_geometry/kernels/scan_radius.py`
    the nearest centre                     `_kmeans/nearest/kernels/group_search.py`
    a convoy's rough lists                 `_geometry/shortlists.py`
"""
