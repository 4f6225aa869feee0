"""A Problem to G, w, projections, singular points and the conditions left to fit."""
