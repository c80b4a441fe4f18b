"""Meshes in users' files: their nodes and their cells."""
