"""One module for each solver. Each problem is a function from a setting to a function of points."""
