"""The forms in which a peer can be given its work: memory order and thread count, but never dtype."""

import contextlib
import sys
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

THREADS = 2

_threads = ContextVar("threads", default=THREADS)


def peer_threads():
    """For peers that take their thread count as an argument."""
    return _threads.get()


class Form(NamedTuple):
    """How a peer's work differs from the row's own, which is `Form()`."""

    other_order: bool = False
    one_thread: bool = False

    def convert(self, data):
        """The row's arguments in this form. Only the first one, the rows, changes its order."""
        X, *rest = data
        if self.other_order:
            X = np.asfortranarray(X) if X.flags.c_contiguous else np.ascontiguousarray(X)
        return X, *rest

    def describe(self, X):
        """What differs from the row's own X."""
        if not any(self):  # X may be sparse.
            return ""
        differences = {
            "Fortran order" if X.flags.c_contiguous else "C order": self.other_order,
            "one thread": self.one_thread,
        }
        return ", ".join(text for text, differs in differences.items() if differs)


@contextlib.contextmanager
def using_threads(count):
    """Set every thread pool that a peer has loaded so far."""
    token = _threads.set(count)
    if daal4py := sys.modules.get("daal4py"):  # The one pool that threadpoolctl cannot see.
        daal4py.daalinit(count)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        _threads.reset(token)


def first_rows(data, count):
    """The row's arguments with fewer rows. A square matrix loses its columns too, and labels follow."""
    X, *rest = data
    part = X[:count, :count] if X.shape[0] == X.shape[1] else X[:count]
    rest = [other[:count] if np.shape(other) == (len(X),) else other for other in rest]
    return part.copy(order="K"), *rest
