"""Linear and nonlinear algebra on arrays alone."""
