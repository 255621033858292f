"""From a block's Python methods to expression graphs, by calling them with stand-in numbers."""
