"""Which points a sweep has: read, checked and frozen before any of them runs."""
