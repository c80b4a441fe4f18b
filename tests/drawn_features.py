"""Problems with a small hole or a narrow well, drawn from a seed, with references that use no fraclap."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

import fraclap as fl


class Hole(NamedTuple):
    """u at the point lies from `low` to `high`."""

    problem: fl.Problem
    point: np.ndarray
    low: float
    high: float


class Well(NamedTuple):
    """The first eigenvalue for these arguments of `eigen` lies from `low` to `high`."""

    arguments: dict
    low: float
    high: float


def green_of_unit_ball(alpha, x, y):
    """Riesz's formula, in units of the free kernel's constant."""
    d, square = len(x), np.sum((x - y) ** 2)
    ratio = (1 - x @ x) * (1 - y @ y) / square
    return square ** ((alpha - d) / 2) * special.betainc(alpha / 2, (d - alpha) / 2, ratio / (1 + ratio))


def chance_to_hit(alpha, x, centre, radius):
    """Bounds the chance that the process from x hits a small ball before it leaves the unit ball.

    Without the outer ball it is h (Blumenthal, Getoor and Ray), so it is h(x) − E h(exit) up to paths that
    leave after hitting. h / distance^(α − d) falls with the distance, and the Green function gives the rest.
    """
    d = len(x)

    def h(distance):
        return special.betainc((d - alpha) / 2, alpha / 2, (radius / distance) ** 2)

    distance, gap = np.linalg.norm(x - centre), 1 - np.linalg.norm(centre)
    mean_at_exit = distance ** (alpha - d) - green_of_unit_ball(alpha, x, centre)
    low, high = (h(distance) - mean_at_exit * h(far) * far ** (d - alpha) for far in (gap, 1e3))
    return low, high / (1 - h(gap))


def drawn_hole(seed):
    """The unit ball less a small ball, with g = 1 there and a faint g that varies outside, in d = 2 to 20."""
    rng = np.random.default_rng(seed)
    d, alpha = int(rng.choice([2, 3, 4, 6, 10, 20])), rng.uniform(0.5, 1.7)
    radius = 10 ** (rng.uniform(-7, -4) if d <= 3 else rng.uniform(-3, -1.3))
    centre, point = (length * v / np.linalg.norm(v) for length in (0.2, 0.6) for v in [rng.normal(size=d)])
    low, high = chance_to_hit(alpha, point, centre, radius)

    def g(x):
        squares = np.sum(x * x, axis=1)
        return np.where(squares < 0.5, 1, 1e-4 * low / np.maximum(squares, 1))

    return Hole(
        fl.Problem(fl.Ball(d) - fl.Ball(d, radius, centre), alpha, g=g), point, low, high + 1e-4 * low
    )


def well_in_free_space(d, alpha, depth):
    """Returns the lowest eigenvalue of (−Δ)^{α/2} − depth × (|x| < 1) in all space, by Rayleigh–Ritz.

    Gaussians exp(−a r²) of many widths have closed forms for all three matrices.
    """
    a = 1.35 ** np.arange(-32, 22)[:, None]
    mass = (2 * np.sqrt(a * a.T) / (a + a.T)) ** (d / 2)
    kinetic = (4 * a * a.T / (a + a.T)) ** (alpha / 2) * special.poch(d / 2, alpha / 2)
    sizes, axes = linalg.eigh(mass)
    whitening = axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])
    energy = mass * (kinetic - depth * special.gammainc(d / 2, a + a.T))
    return linalg.eigvalsh(whitening.T @ energy @ whitening)[0]


def drawn_well(seed):
    """The unit ball with a narrow well that binds a mode, in d = 1 to 5. Above d = 3 `spots` names it."""
    rng = np.random.default_rng(seed)
    d, alpha, radius = int(rng.integers(1, 6)), rng.uniform(0.8, 1.6), 10 ** rng.uniform(-2.7, -2)
    radius *= 4 if d == 3 else 1
    centre, depth = rng.uniform(-0.3, 0.3, d), rng.uniform(1.5, 3) * (1 + d / 2) ** alpha
    c = f"-{depth / radius**alpha} * (norm(x - {centre.tolist()}) < {radius})"
    spots = [fl.Spot(centre, radius)] * (d > 3)
    # The mode is too small at the boundary to feel it. Gaussians are within 0.2% of the depth at a jump.
    value, margin = np.array([well_in_free_space(d, alpha, depth), 2e-3 * depth]) / radius**alpha
    return Well(
        {"domain": fl.Ball(d), "alpha": alpha, "c": c, "spots": spots}, value - margin, value + margin
    )
