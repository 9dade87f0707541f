"""Models that are built of other families: a product of them, and Gaussians beside noise."""
