"""The network that is trained on the walks, and the solution that it becomes."""

SOLUTION_FILE = "solution.npz"
"""The solution's name in a run's folder."""
ROWS_FOLDER = "equations"
