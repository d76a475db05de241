"""The one way from an experiment to its result."""
