"""Sparse LU factorisation of a large grid, as many small dense ones."""
