"""Randomised rules of high order for the two integrals of one jump."""
