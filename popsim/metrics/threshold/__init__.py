"""The value of a key at which a run's outcome changes."""
