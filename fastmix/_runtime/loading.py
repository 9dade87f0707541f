"""Do things once, in a way that survives threads and `fork`."""

import logging  # noqa: F401
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

# Held while modules are imported and kernels are compiled or loaded. Neither can be done twice at
# once, and a child that was forked in the middle of either would wait for its end for ever.
LOADING = threading.RLock()

# A fork takes its locks in the reverse order of their registration. Compilers log, so it must wait for
# this one before it takes that of `logging`, which is why that module is imported first.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOADING.acquire, after_in_parent=LOADING.release, after_in_child=LOADING.release
    )

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As in Python 3.12. That of 3.11 holds one lock for all instances, which a child inherits held."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
