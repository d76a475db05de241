"""YAML 1.2 and JSON, with the line of each key."""
