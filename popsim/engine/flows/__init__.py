"""Continuous time: the rates of a model, and the stepper that has them integrated."""
