"""Hot loops in the kernel dialect, a file per job."""
