"""Everything that a kernel file imports: the dialect, and the decorators that let Python call it."""

from .._backends.calls import float64_kernel as float64_kernel
from .._backends.calls import kernel as kernel
from .._backends.guarded import guarded_float64_kernel as guarded_float64_kernel
from .._backends.guarded import guarded_kernel as guarded_kernel
from .._backends.roomy import float64_kernel_with_room as float64_kernel_with_room
from .._backends.roomy import kernel_with_room as kernel_with_room
from .._dialect.declarations import *
