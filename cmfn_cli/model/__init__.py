"""Units, and the differentiable functions made of them.

Whatever evaluates a solution needs NumPy alone, since the standalone export embeds its source.
"""
