"""Shapes to inside tests, outlines, normals and points."""
