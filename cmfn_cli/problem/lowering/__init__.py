"""Passes that turn a problem as stated into a real one on a finite box, with each unknown defined everywhere."""
