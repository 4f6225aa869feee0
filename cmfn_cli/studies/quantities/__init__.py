"""Numbers that follow from a solution, each with an error of its own."""
