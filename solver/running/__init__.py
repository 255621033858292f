"""The Python side of a run: its arrays, its calls of Python, its errors and its snapshots."""
