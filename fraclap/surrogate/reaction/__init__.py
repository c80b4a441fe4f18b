"""Steady equations with a potential or a nonlinear source, and eigenpairs, from the jump's two matrices."""
