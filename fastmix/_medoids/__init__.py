"""k-medoids: clusters around rows of the data, under any symmetric metric."""

from .clara import clara
from .pam import pam, swap_cost
from .result import MedoidsResult

__all__ = ["MedoidsResult", "clara", "pam", "swap_cost"]
