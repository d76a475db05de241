"""Equilibria of a model on its grid, and their stability."""
