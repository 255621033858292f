"""Results in files: exported for other programs, saved whole, or streamed during a run."""
