"""One tile: matching, shrinkage, ADMM, the closed form and aggregation. NumPy and Numba only."""
