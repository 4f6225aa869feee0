"""The schema of a saved solution, which docs/saved-format.md describes.

The standalone export embeds the source of what reads a solution here, and reads with that.
"""
