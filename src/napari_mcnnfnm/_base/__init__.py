"""Array types, axes, boxes, checks and messages. This package does not import Numba."""
