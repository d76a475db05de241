"""Where an invasion's fronts are, and how fast they move."""
