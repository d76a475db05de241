"""Equilibria and cycles followed along a parameter, and where they bifurcate."""
