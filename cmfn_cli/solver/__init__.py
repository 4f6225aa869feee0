"""Rows, Newton's method, the error estimate and the adaptive loop, for any space and any study."""
