"""The place where the manual has `LocalSystem`. The code is in `popsim.dynamics`."""
