"""A solution as one Python file that needs only NumPy."""
