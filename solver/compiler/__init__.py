"""From a diagram to machine code: its blocks are traced, joined into a model, and lowered."""
