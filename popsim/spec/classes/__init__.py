"""From the classes that a spec writes to trees that know their shapes."""
