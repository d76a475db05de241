"""Rasters: grids of values, with their place on Earth and their cells without data."""
