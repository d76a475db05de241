"""What a run settles into: a fixed point, a cycle, chaos."""
