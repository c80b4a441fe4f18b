"""Small solves that keep their work in a folder. They use the public interface alone.

`python tests/release/stored_cases.py FOLDER [NAME ...]` fills a folder for each.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import fraclap as fl

LINE, DISC, SQUARE = fl.Ball(1), fl.Ball(2), fl.Box([-1, -1], [1, 1])
TRIANGLE = [(-1, -1), (1, -1), (0, 1)]
TETRAHEDRON = {"vertices": np.eye(4, 3, -1), "faces": np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])}
PERCEPTRON = {"M": 16, "P": 32, "network": fl.Network(width=2), "trainer": fl.Trainer(lm_steps=2)}
RULES = {"M": 256, "P": 64}
SLOPE = {"value": 2.0}


def sloped(x):
    return SLOPE["value"] * x[:, 0] * DISC.radius


def case(options, domain, **data):
    return lambda folder: fl.solve(
        fl.Problem(domain(), 1.25, **data), **options, targets=folder, checkpoints=folder / "checkpoints"
    )


DOMAINS = {
    "annulus": lambda: fl.Annulus(2, 0.3, 1),
    "box": lambda: SQUARE,
    "difference": lambda: SQUARE - fl.Ball(2, 0.5),
    "ellipsoid": lambda: fl.Ellipsoid([1, 2]),
    "intersection": lambda: SQUARE & fl.Ball(2, 1.2),
    "mesh": lambda: fl.Mesh.from_arguments(TETRAHEDRON),
    "polygon": lambda: fl.Polygon(TRIANGLE),
    "polytope": lambda: fl.Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0]),
    "signed_distance": lambda: fl.SignedDistance(lambda x: np.abs(x).max(axis=1) - 1, [-1, -1], [1, 1]),
    "union": lambda: SQUARE | fl.Ball(2, 1.2),
}
CASES = {
    **{name: case(PERCEPTRON, domain, f=1) for name, domain in DOMAINS.items()},
    "function": case(PERCEPTRON, lambda: DISC, f=sloped),
    "adam": case(PERCEPTRON | {"network": None, "trainer": fl.Trainer(3, lm_steps=0)}, lambda: DISC, g=1),
    "source": case(PERCEPTRON, lambda: SQUARE, sources=[fl.PointSource([0.5, 0])]),
    "pole": case(PERCEPTRON, lambda: SQUARE, g="norm(x - [2, 0])^-1", poles=[fl.Pole([2, 0], 1)]),
    "spot": case(PERCEPTRON, lambda: fl.Ball(4), f="r < 0.01", spots=[fl.Spot([0] * 4, 0.01)]),
    "found": case(PERCEPTRON, lambda: LINE, f="abs(x - 0.3) < 0.001"),
    "potential": case(PERCEPTRON, lambda: DISC, f="x1", g=1, c="2 + x2"),
    "time": case(PERCEPTRON, lambda: DISC, f="t*x1", initial="x2", T=2, beta=0.5),
    "hypercube": case(PERCEPTRON, lambda: fl.Box([-1] * 4, [1] * 4), f="x1", c=1),
    "rules": case(RULES, lambda: fl.Annulus(1, 0.3, 1), f="x"),
    "rules_nonlinear": case(RULES, lambda: LINE, f="1 - u^2", c="1 + x", guess=0.5),
    "rules_time": case(RULES, lambda: LINE, f="t*x", initial=1, T=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[2:] or CASES:
        CASES[name](Path(sys.argv[1], name))
