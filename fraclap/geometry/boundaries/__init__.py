"""Reads and checks what bounds a shape: rings of vertices, triangles and half-spaces."""
