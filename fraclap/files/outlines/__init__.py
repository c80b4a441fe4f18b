"""Outlines in users' files and objects, as polygons with holes."""
