"""The recursions along a chain."""
