"""Whether a population lasts."""
