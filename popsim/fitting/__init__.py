"""Estimates of a model's unknowns from field data, with their uncertainty."""
