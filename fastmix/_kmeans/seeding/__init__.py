"""The ways to choose starting centres."""

from .plusplus import Seeds as Seeds  # Early pickles name it by this path.
