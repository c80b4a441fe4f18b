"""Finds the narrow, singular and discontinuous parts of f and g, and the means to sample them."""
