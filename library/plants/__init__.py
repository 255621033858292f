"""Models of processes."""
