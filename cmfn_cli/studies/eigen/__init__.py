"""Eigenvalues and modes, by shift and invert on the least-squares core."""
