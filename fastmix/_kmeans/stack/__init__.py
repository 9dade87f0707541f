"""Many separate k-means problems of one shape."""
