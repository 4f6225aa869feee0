"""A k-d tree of pieces, each with a polynomial of its own: for shapes, materials, corners and fronts."""
