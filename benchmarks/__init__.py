"""popsim beside what one would otherwise use. Run with `make bench`."""
