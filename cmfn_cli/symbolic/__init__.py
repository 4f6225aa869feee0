"""Expressions: their symbols, calculus, numerical values and printed forms."""
