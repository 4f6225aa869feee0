"""Many problems at once, locally or on a cluster."""
