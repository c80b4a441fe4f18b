"""The spectral network in time: its grid, the march of its weights, and the walks that judge it."""
