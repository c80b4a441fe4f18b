"""Compiled loops. Shapes import them on first use, since importing numba is slow."""

from numba import njit

# NumPy's error model drops the test for division by zero, which would keep loops from vectorising.
kernel = njit(cache=True, nogil=True, error_model="numpy")
