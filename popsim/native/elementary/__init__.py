"""Elementary functions that vectorise. Written for Numba: only routines import them.

Numba's own call the C library, one number at a time. These have no branch. They are within 2 ulp,
keep NaN and infinity, and take subnormal numbers as 0, as the rest of popsim does.
"""
