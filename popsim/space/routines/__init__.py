"""The compiled half of each dispersal method. These are written for Numba, and never imported."""
