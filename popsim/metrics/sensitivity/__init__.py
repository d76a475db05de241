"""How much a metric changes with each parameter."""
