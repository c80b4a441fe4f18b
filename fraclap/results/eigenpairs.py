"""What `eigen` returns."""

import math
from dataclasses import dataclass

from fraclap.checks import Array
from fraclap.results.solution import Solution

# Beyond this logarithm, the squares of a function of unit norm would leave the range of floating point.
_WIDEST = 600


@dataclass(frozen=True)
class Eigenpairs:
    """The lowest eigenvalues of κ (−Δ)^{α/2} − ν Δ − b·∇ + c, and their eigenfunctions.

    Attributes:
        values: Of shape (k,), ascending, and repeated by their multiplicities.
        errors: The half-widths of their 95% intervals.
        functions: A `Solution` for each. They are orthonormal in L2 of the domain, and the first is positive.
    """

    values: Array
    errors: Array
    functions: tuple[Solution, ...]


def norm_unit(log_volume: float) -> float:
    """Returns volume^(−1/2), which turns a unit mean square into a unit L2 norm, or 1 if out of range."""
    return math.exp(-log_volume / 2) if abs(log_volume) < _WIDEST else 1.0
