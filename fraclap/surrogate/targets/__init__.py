"""The Monte Carlo targets: where they lie, how they are walked, and how they are served."""
