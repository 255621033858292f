"""A diagram's equations at one time and without noise: steady states and linear models."""
