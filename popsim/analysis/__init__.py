"""Metrics: what is measured on a run, and what is worked out from the equations."""
