"""From a spec file to a validated `Experiment`."""
