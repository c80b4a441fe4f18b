"""Compiled loops. Shapes import them on first use, since importing numba is slow."""

from fraclap.compiling import cached_kernel

kernel = cached_kernel()
