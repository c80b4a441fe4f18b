"""Stored work: shards of samples, and the digests that name them."""

SOLUTION_FILE = "solution.npz"
"""The solution's name in a run's folder."""
ROWS_FOLDER = "equations"
"""The subfolder of `targets` for the rows of collocation matrices."""
LAYOUTS_FOLDER = "layouts"
"""The subfolder that says which bases and rules those rows belong to."""
