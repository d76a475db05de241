"""Spatial population dynamics, from a short YAML spec to HDF5."""
