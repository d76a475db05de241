"""Many runs of one spec: which they are, where they run, and how they become one file."""
