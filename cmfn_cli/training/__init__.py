"""Training every weight of a network, in torch."""
