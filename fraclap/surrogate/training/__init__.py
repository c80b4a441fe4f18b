"""Trains a network with Lightning, and measures its error."""
