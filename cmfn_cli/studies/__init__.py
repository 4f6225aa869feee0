"""Steady problems, marches, eigenvalues and fits; and the choice of a space and a method for each."""
