"""A Problem to a Solution."""
