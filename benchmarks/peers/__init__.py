"""One module for each solver. Each problem is a function from a setting to a function of points.

`warm_up` solves something small, so that the time leaves out what a library loads at its first call.
"""
