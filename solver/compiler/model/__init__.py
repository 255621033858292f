"""From a flat diagram and its blocks' traces to the few functions that the loop calls."""
