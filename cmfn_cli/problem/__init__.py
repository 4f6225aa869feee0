"""Text to a checked, immutable Problem."""
