"""The problems on which accuracy is measured, with their targets for the relative L2 error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases.hard_shapes import (
    HARD_SHAPES,
    crossing_tubes,
    meshed_prism,
    meshed_tube,
    vessel_network,
    vessel_tree,
)
from benchmarks.cases.smooth_solutions import jacobi_modes, shifted_bubbles
from fraclap.checks import Array, Field
from fraclap.geometry.shapes import presets
from fraclap.operators.quadrature import RuleSizes
from fraclap.problems import examples
from fraclap.sampling.control_variate import Guidance, GuidedWalks
from fraclap.sampling.tasks import Replication
from fraclap.sampling.walks import Walks

# By dimension, and for a mesh: the nodes of the rules that measure an error where u is not known.
_REFERENCE_NODES, _MESH_NODES, _REFERENCE_POINTS = {2: 2**14, 3: 2**13}, 2**10, 768
_PLAIN_POINTS, _PLAIN_WALKS = 4000, 4096

DOMAINS: dict[str, Callable[[int], fl.Domain]] = {
    "ball": fl.Ball,
    "cube": presets.cube,
    "L-shape": lambda d: presets.lshape(),
    "annulus": lambda d: fl.Annulus(d, 0.4, 1),
    "ellipse": lambda d: fl.Ellipsoid([1, 0.5]),
    "triangle": lambda d: fl.Polygon([(0, 0), (2, 0), (0.5, 1.2)]),
    "box minus disc": lambda d: presets.cube(2) - fl.Ball(2, 0.5, [0.9, 0.3]),
    "meshed tube": lambda d: meshed_tube(),
    "meshed cube": lambda d: meshed_prism(presets.cube(2), 2),
    "meshed L-prism": lambda d: meshed_prism(presets.lshape(), 1),
    "vessel tree": lambda d: vessel_tree(d=d),
    "vessel network": lambda d: vessel_network(),
    "crossing tubes": lambda d: crossing_tubes(d=d),
}
PROBLEMS: dict[str, Callable[[fl.Domain, float], fl.Problem]] = {
    "f=1": lambda domain, alpha: fl.Problem(domain, alpha, f=1),
    "Jacobi modes": jacobi_modes,
    "shifted bubbles": shifted_bubbles,
}


@dataclass(frozen=True)
class Case:
    """`problem` is a built-in example, or one of `PROBLEMS`. Some cases have no target."""

    problem: str
    domain: str
    d: int
    alpha: float
    target: float = math.inf

    def __str__(self) -> str:
        return f"{self.problem}, {self.domain}, d={self.d}, α={self.alpha:g}"

    @property
    def seconds_allowed(self) -> int:
        if self.d == 1000 or self.domain == "meshed tube":
            return 300
        return 60 if self.domain == "ball" and self.d <= 15 else 120

    def build(self) -> fl.Problem:
        build = PROBLEMS.get(self.problem) or getattr(examples, self.problem)
        domain = HARD_SHAPES[self.domain]() if self.domain in HARD_SHAPES else DOMAINS[self.domain](self.d)
        return build(domain, self.alpha)

    def reference(self, u: Field) -> "Reference":
        """Returns what the error of u, and of other solutions of this case, is measured against."""
        problem = self.build()
        if problem.exact is not None:
            return Reference(problem)
        if isinstance(problem.domain, fl.Tubes):
            # Plain walks resolve such errors, and share nothing with collocation.
            return Reference(problem, _PLAIN_POINTS, _PLAIN_WALKS)
        nodes = _MESH_NODES if self.domain == "meshed tube" else _REFERENCE_NODES[self.d]
        return Reference(problem, _REFERENCE_POINTS, nodes, guide=u)


CASES = {
    "smooth": [
        Case("ex2", "ball", 5, 1.9, 1e-6),
        *(
            Case(problem, "ball", d, alpha, 1e-6)
            for d in (1, 2)
            for problem in ("Jacobi modes", "shifted bubbles")
            for alpha in (0.5, 1.0, 1.5)
        ),
        Case("Jacobi modes", "ball", 3, 1.5, 1e-5),
        Case("shifted bubbles", "ball", 3, 0.5, 1e-5),
        Case("shifted bubbles", "L-shape", 2, 1.5, 2e-5),
        Case("shifted bubbles", "annulus", 2, 1.0, 2e-5),
        Case("shifted bubbles", "ellipse", 2, 0.5, 2e-5),
        *(Case("f=1", "cube", 2, alpha, 2e-5) for alpha in (1.0, 1.5)),
        *(Case("f=1", "triangle", 2, alpha, 5e-5) for alpha in (1.0, 1.5)),
        *(
            Case("f=1", domain, 2, alpha, target)
            for domain in ("L-shape", "box minus disc")
            for alpha, target in ((0.5, 2e-4), (1.0, 5e-5), (1.5, 5e-5))
        ),
        Case("shifted bubbles", "cube", 3, 1.5, 1e-4),
        Case("f=1", "cube", 3, 1.0, 3e-4),
        Case("f=1", "meshed tube", 3, 1.5, 3e-3),
    ],
    "shapes": [Case("f=1", name, 2, 1.2) for name in HARD_SHAPES],
    "solids": [
        Case("f=1", "meshed cube", 3, 1.0, 2e-4),
        *(Case("f=1", "meshed L-prism", 3, alpha, 2e-4) for alpha in (0.5, 1.5)),
        Case("shifted bubbles", "meshed L-prism", 3, 1.0, 2e-4),
        *(Case("f=1", name, 3, 1.5, 1e-2) for name in ("vessel tree", "vessel network", "crossing tubes")),
        Case("f=1", "vessel tree", 2, 1.0, 1e-2),
    ],
    "others": [
        Case("ex2", "ball", 15, 1.0, 1e-3),
        *(Case("ex3", "ball", 2, alpha, 1e-3) for alpha in (0.1, 0.5, 1.5, 1.9)),
        *(Case("ex4", "ball", d, alpha, 1e-4) for d in (2, 10) for alpha in (0.5, 1.0, 1.5)),
        *(Case("plane_wave", "ball", d, alpha, 5e-4) for d in (2, 5) for alpha in (0.5, 1.5)),
        Case("plane_wave", "L-shape", 2, 1.0, 2e-3),
        *(Case("plane_wave", domain, 10, 1.5, 5e-3) for domain in ("cube", "ball")),
        Case("f=1", "cube", 2, 0.5, 3e-3),
        Case("high_dimensional", "ball", 100, 1.5, 1e-3),
        Case("high_dimensional", "ball", 1000, 1.5, 2e-3),
    ],
}


class Reference:
    """u on fresh points: exact, or from two independent sets of walks, whose noise drops out of a product.

    With a `guide`, which adds no bias, each set is one guided walk a point, with `walks` quadrature nodes.
    In time, the points have a uniform time as their last column.
    """

    def __init__(
        self,
        problem: fl.Problem,
        points: int = 20_000,
        walks: int = 2**14,
        guide: Field | None = None,
        sampler: fl.Sampler | None = None,
    ) -> None:
        rng = np.random.default_rng(2024)
        x, self.d = problem.domain.sample_evaluation(points, rng), problem.d
        self.points = x if problem.T is None else np.column_stack([x, problem.T * (1 - rng.random(points))])
        self.is_exact = problem.exact is not None
        if problem.exact is not None:
            self.values = 2 * [problem.exact(x, **self.times)]
        elif guide is None:
            self.values = [
                fl.estimate(problem, x, walks // 2, seed, sampler=sampler, **self.times).value
                for seed in (2024, 2025)
            ]
        else:
            sizes = RuleSizes.of(problem.domain, walks, walks)
            guided = GuidedWalks(Walks(problem, None), Guidance(sizes, guide=guide))
            self.values = [
                guided.run(x, Replication(1, 1), key, np.arange(points)).mean for key in (2024, 2025)
            ]

    @classmethod
    def of(cls, points: Array, values: Array, d: int) -> "Reference":
        """Returns the reference that has these two rows of `values` from walks."""
        reference = cls.__new__(cls)
        vars(reference).update(points=points, values=list(values), d=d, is_exact=False)
        return reference

    def error_of(self, u: Callable[..., Array], standard_errors: float = 0) -> float:
        """Returns the relative L2 error, moved by so many standard errors of the walks' measurement."""
        products = np.prod(u(self.points[:, : self.d], **self.times) - np.array(self.values), axis=0)
        spread = 0 if self.is_exact else products.std() * math.sqrt(len(products))
        return math.sqrt(
            max(products.sum() + standard_errors * spread, 0) / (self.values[0] @ self.values[1])
        )

    @property
    def resolution(self) -> float:
        """The bound, of two standard errors, that the walks' noise would put on the error of the true u."""
        first, second = self.values
        return math.sqrt(2 * math.sqrt(np.sum((first - second) ** 4) / 12) / (first @ second))

    @property
    def times(self) -> dict[str, Any]:
        return {"t": self.points[:, -1]} if self.points.shape[1] > self.d else {}
