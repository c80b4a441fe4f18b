"""Problems on (−1, 1) with pulses in t, and their values by eigenfunctions, apart from the solver."""

from functools import cache
from typing import NamedTuple

import numpy as np
from galerkin import Interval
from scipy import integrate, linalg, special

import fraclap as fl


class Pulse(NamedTuple):
    """A function of t with the integral `mass`: a "gaussian", a "box", or a "decay" from t = 0."""

    shape: str
    start: float
    width: float
    mass: float

    def __str__(self):
        height, z = self.mass / self.width, f"((t - {self.start!r})/{self.width!r})"
        return {
            "gaussian": f"{height / np.pi**0.5!r}*exp(-({z} - 6)^2)",
            "box": f"{height!r}*(0 < {z} < 1)",
            "decay": f"{height!r}*exp(-{z})",
        }[self.shape]

    def profile(self, z):
        if self.shape == "box":
            return 1.0 * (z > 0) * (z < 1)
        return np.exp(-z) if self.shape == "decay" else np.exp(-((z - 6) ** 2)) / np.pi**0.5

    def __call__(self, t):
        return self.mass / self.width * self.profile((t - self.start) / self.width)

    def convolved(self, kernel, t):
        """Returns ∫ pulse(s) kernel(t − s) ds up to t. Substituting s = t − v² removes the kernel's pole."""
        age = t - self.start
        if age <= 0:
            return 0.0
        length = {"gaussian": 12, "box": 1, "decay": 40}[self.shape]
        if age > 2 * length * self.width:
            z, weights = special.roots_legendre(64)
            z = length * (z + 1) / 2
            return (
                self.mass
                * length
                / 2
                * weights
                @ (self.profile(z) * [kernel(age - self.width * y) for y in z])
            )
        ends = max(age - length * self.width, 0) ** 0.5, age**0.5
        return integrate.quad(
            lambda v: 2 * v * self(t - v * v) * kernel(v * v), *ends, epsabs=1e-7, limit=200
        )[0]


@cache
def modes(alpha):
    """Returns the space, the eigenvalues, the eigenfunctions, and their coefficients in the function 1."""
    space = Interval(alpha)
    rates, vectors = linalg.eigh(space.stiffness, space.matrix())
    return space, rates, vectors, vectors.T @ space.load(np.ones_like)


def response(name, alpha, beta, x, c=0.0):
    """Returns u(x, ·) after a unit impulse of f, or of g, at all places. β is 1 or ½, and c a constant."""
    space, rates, vectors, ones = modes(alpha)
    filtered = space.basis(x)[0] * np.exp(-36 * (space.degrees / len(space.degrees)) ** 8)
    # g = 1 outside acts as the source A1 inside.
    weights, rates = filtered @ vectors * ones * (rates if name == "g" else 1), rates + c

    def kernel(age):
        if beta == 1:
            return weights @ np.exp(-rates * age)
        z = rates * age**0.5
        return (
            weights
            @ np.where(z < 1e3, np.pi**-0.5 - z * special.erfcx(z), 0.5 / np.pi**0.5 / z**2)
            / age**0.5
        )

    return kernel


def survival(alpha, x, t):
    return response("f", alpha, 1, x)(t)


class Drawn(NamedTuple):
    """u(`points`, `t`) is `value`, to about 1e-5 of `size`, which is about the largest u after the pulses."""

    problem: fl.Problem
    points: np.ndarray
    t: float
    value: float
    size: float


def drawn(seed):
    """Draws one to three pulses of f, g or c, as a formula or a function."""
    rng = np.random.default_rng(seed)
    name, alpha, is_formula = "fgc"[seed % 3], float(rng.choice([0.7, 1.1, 1.5])), rng.random() < 0.7
    beta = 1 if name == "c" else float(rng.choice([1, 0.5]))
    T, x = float(10 ** rng.uniform(-1, 0.3)), float(rng.uniform(-0.6, 0.6))
    # A function is scanned, and a walk reads c in proportion to its height.
    shortest = -3 if name == "c" else -10 if is_formula else -5
    pulses = []
    for shape in rng.choice(["gaussian", "box", "decay"], rng.integers(1, 4)).tolist():
        start, width = T * rng.uniform(0.05, 0.6) * (shape != "decay"), T * 10 ** rng.uniform(shortest, -2.3)
        pulses.append(Pulse(shape, start, width, rng.uniform(0.2, 1)))
    t, c = T * rng.uniform(0.75, 1), float(rng.choice([0, 0, 2]))
    field = " + ".join(map(str, pulses)) if is_formula else lambda x, t: sum(pulse(t) for pulse in pulses)
    if name == "c":
        data = {"c": field, "initial": 1}
        value, size = survival(alpha, x, t) * np.exp(-sum(pulse.mass for pulse in pulses)), 1.0
    else:
        data, kernel = {name: field, "c": c, "initial": 0}, response(name, alpha, beta, x, c)
        value, size = sum(pulse.convolved(kernel, t) for pulse in pulses), sum(each.mass for each in pulses)
    return Drawn(
        fl.Problem(fl.Ball(1), alpha, T=T, beta=beta, **data), np.array([[x]]), t, float(value), size
    )
