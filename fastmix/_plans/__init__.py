"""What the plans of all jobs share: the names of their paths, the switch, and the machine's rates."""
