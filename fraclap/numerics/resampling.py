"""Systematic resampling."""

import numpy as np

from fraclap.checks import Array, Indices


def systematic_picks(chances: Array, n: int, rng: np.random.Generator) -> Indices:
    """Returns n ascending indices, each as often as its share of the `chances` asks, rounded up or down."""
    return np.searchsorted(np.cumsum(chances)[:-1] / chances.sum(), (np.arange(n) + rng.random()) / n)
