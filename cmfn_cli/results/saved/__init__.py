"""The schema of a saved solution, which docs/saved-format.md describes.

The standalone export embeds the source of `entries`, `shapes`, `parts` and `functions`, and reads with it too.
"""
