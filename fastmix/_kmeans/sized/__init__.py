"""The least-cost assignment of rows to centres whose clusters have bounded sizes."""
