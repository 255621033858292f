"""The stepping loop: written once, compiled by Numba, and the same for every diagram."""
