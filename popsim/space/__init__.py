"""Grids, dispersal kernels and the operators that apply them."""
