"""Models as declarations. The built-in ones are the YAML files here, and have no privileges."""
