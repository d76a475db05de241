"""What is measured on a run. `catalogue` lists every metric."""
