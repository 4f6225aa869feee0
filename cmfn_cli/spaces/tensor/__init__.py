"""Collocation on a box, with no matrix but those along single axes."""
