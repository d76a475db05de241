"""Compiled forms of operators. These are written for Numba, and never imported."""
