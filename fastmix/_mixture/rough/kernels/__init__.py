"""The kernel that sums rows by cell."""
