"""What a run recorded and how it was run, with its files and plots."""
