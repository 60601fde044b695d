"""Array types, axes, boxes and checks. It imports nothing else of ours, and no Numba."""
