"""Checks on every run for numbers that owe more to the method than to the model."""
