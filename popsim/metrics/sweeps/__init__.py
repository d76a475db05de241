"""What is measured across the runs of a sweep."""
