"""Eigenvalues and eigenfunctions: by the jump's matrices in few coordinates, else by populations of walks."""
