"""Domains: one shape a file."""
