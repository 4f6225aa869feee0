"""Units, and the differentiable functions made of them."""
