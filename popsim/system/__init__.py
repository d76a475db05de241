"""What popsim asks of the operating system: cores, memory, signals, locks and private files."""
