"""Domains: what the solver asks of one, and the shapes that answer."""
