"""The problems on which accuracy is judged, with their targets for the relative L2 error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import fraclap as fl
from fraclap.checks import Array
from fraclap.geometry.shapes import presets
from fraclap.problems import examples

_DOMAINS: dict[str, Callable[[int], fl.Domain]] = {
    "ball": fl.Ball,
    "cube": presets.cube,
    "lshape": lambda d: presets.lshape(),
}


@dataclass(frozen=True)
class Case:
    """`problem` is a built-in example, or "torsion" for f = 1 and g = 0, which has no closed form here."""

    problem: str
    domain: str
    d: int
    alpha: float
    target: float

    def __str__(self) -> str:
        return f"{self.problem}, {self.domain}, d={self.d}, α={self.alpha:g}"

    @property
    def seconds_allowed(self) -> int:
        return 60 if self.domain == "ball" and self.d <= 15 else 300 if self.d == 1000 else 120

    def build(self) -> fl.Problem:
        domain = _DOMAINS[self.domain](self.d)
        if self.problem == "torsion":
            return fl.Problem(domain, self.alpha, f=1)
        return getattr(examples, self.problem)(domain, self.alpha)

    def overrides(self) -> list[str]:
        problem = (
            ["problem=custom", "problem.f=1"] if self.problem == "torsion" else [f"problem={self.problem}"]
        )
        return [*problem, f"domain={self.domain}", f"d={self.d}", f"alpha={self.alpha}"]


CASES = [
    Case("ex2", "ball", 5, 1.9, 3e-4),
    Case("ex2", "ball", 15, 1.0, 1e-3),
    *(Case("ex3", "ball", 2, alpha, 1e-3) for alpha in (0.1, 0.5, 1.5, 1.9)),
    *(Case("ex4", "ball", d, alpha, 1e-4) for d in (2, 10) for alpha in (0.5, 1.0, 1.5)),
    *(Case("plane_wave", "ball", d, alpha, 5e-4) for d in (2, 5) for alpha in (0.5, 1.5)),
    Case("plane_wave", "lshape", 2, 1.0, 2e-3),
    *(Case("plane_wave", domain, 10, 1.5, 5e-3) for domain in ("cube", "ball")),
    *(Case("torsion", domain, 2, alpha, 3e-3) for domain in ("cube", "lshape") for alpha in (0.5, 1.5)),
    Case("high_dimensional", "ball", 100, 1.5, 1e-3),
    Case("high_dimensional", "ball", 1000, 1.5, 2e-3),
]


class Reference:
    """u on fresh points: exact, or from two independent sets of walks, whose noise drops out of a product."""

    def __init__(self, problem: fl.Problem, points: int = 20_000, walks: int = 2**14) -> None:
        self.points = problem.domain.sample_evaluation(points, np.random.default_rng(2024))
        if problem.exact is None:
            self._values = [
                fl.estimate(problem, self.points, walks // 2, seed).value for seed in (2024, 2025)
            ]
        else:
            self._values = 2 * [problem.exact(self.points)]

    def error_of(self, u: Callable[[Array], Array]) -> float:
        first, second = u(self.points) - np.array(self._values)
        return float(np.sqrt(max(first @ second, 0) / (self._values[0] @ self._values[1])))
