"""Problems in many dimensions that no rotation leaves unchanged, with their targets and their references."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import fraclap as fl
from benchmarks.cases.accuracy import DOMAINS, PROBLEMS, Case, Reference
from fraclap.checks import Field
from fraclap.files.atomic import atomic_write
from fraclap.geometry.shapes import presets
from fraclap.problems import examples
from fraclap.storage.keys import problem_digest

CACHE = Path(__file__).parents[2] / ".reference_cache"
REFERENCE_SECONDS = 40
"""The processor time of a reference's walks, on all cores together."""

_POINTS, _PILOT_WALKS = 512, 2048


def six_waves(domain: fl.Domain, alpha: float) -> fl.Problem:
    """Sums plane waves of random directions, phases and heights, and wavenumbers from 1 to 3, with g = u."""
    rng, f, u = np.random.default_rng(3), [], []
    for wavenumber in np.linspace(1, 3, 6).tolist():
        k, phase, height = rng.standard_normal(domain.d), rng.uniform(0, 2 * math.pi), rng.uniform(0.5, 1)
        wave = f"cos(dot({(wavenumber * k / np.linalg.norm(k)).tolist()}, x) + {phase!r})"
        u.append(f"{height!r} * {wave}")
        f.append(f"{height * wavenumber**alpha!r} * {wave}")
    return fl.Problem(domain, alpha, f=" + ".join(f), g=" + ".join(u), exact=" + ".join(u))


def basket(domain: fl.Domain, alpha: float) -> fl.Problem:
    """A capped call on the mean of d prices, which is paid at the exit and discounted."""
    return fl.Problem(domain, alpha, g="min(max(sum(exp(min(x,50)))/d-1,0),1)", c=0.05)


def unequal_basket(domain: fl.Domain, alpha: float) -> fl.Problem:
    """The basket, with weights that rise evenly to three times the least."""
    weights = np.linspace(0.5, 1.5, domain.d) / domain.d
    return fl.Problem(domain, alpha, g=f"min(max(dot({weights.tolist()}, exp(min(x,50)))-1,0),1)", c=0.05)


def uneven_source(domain: fl.Domain, alpha: float) -> fl.Problem:
    """A source that no reflection or permutation keeps, and that is no sum or product over the axes."""
    rng, d = np.random.default_rng(4), domain.d
    centre, k = rng.uniform(-0.5, 0.5, d).tolist(), (2 * rng.standard_normal(d) / math.sqrt(d)).tolist()
    hill = f"2 / (1 + dot({(np.linspace(1, 5, d) / d).tolist()}, (x - {centre})^2))"
    return fl.Problem(domain, alpha, f=f"{hill} + 0.5 * tanh(dot({k}, x) + x1 * x2)")


def hypergeometric_source(domain: fl.Domain, alpha: float) -> fl.Problem:
    """Builds u = 1 / (1 + |x|²), whose source is slow to evaluate."""
    half, h = alpha / 2, domain.d / 2
    scale = 2**alpha * math.exp(math.lgamma(half + 1) + math.lgamma(h + half) - math.lgamma(h))
    f = f"{scale!r} * hyp2f1({h + half!r}, {half + 1!r}, {h!r}, -r^2)"
    return fl.Problem(domain, alpha, f=f, g="1 / (1 + r^2)", exact="1 / (1 + r^2)")


_DOMAINS: dict[str, Callable[[int], fl.Domain]] = DOMAINS | {
    "unequal box": lambda d: fl.Box(-np.linspace(0.5, 1.5, d), np.linspace(0.5, 1.5, d)),
    "simplex": presets.simplex,
}
_PROBLEMS: dict[str, Callable[[fl.Domain, float], fl.Problem]] = PROBLEMS | {
    "plane wave": examples.plane_wave,
    "six waves": six_waves,
    "basket": basket,
    "unequal basket": unequal_basket,
    "uneven source": uneven_source,
    "survival": lambda domain, alpha: examples.survival(domain, alpha, T=0.5),
    "hyp2f1": hypergeometric_source,
}


@dataclass(frozen=True)
class HighCase(Case):
    def build(self) -> fl.Problem:
        return _PROBLEMS[self.problem](_DOMAINS[self.domain](self.d), self.alpha)

    @property
    def seconds_allowed(self) -> int:
        return 120

    def reference(self, u: Field | None = None) -> Reference:
        """Returns the closed form, or else plain walks, which owe nothing to u, and are kept in the `CACHE`.

        For a squared error e², a fixed number of walks measures it best if a point's variance is a few
        times e². So there are few points, but enough to find an error that gathers in some places.
        """
        problem, points, seconds = self.build(), _POINTS, REFERENCE_SECONDS
        if problem.exact is not None:
            return Reference(problem)
        path = CACHE / f"{problem_digest(problem)}-{points}-{seconds:g}.npz"
        if not path.exists():
            # In a box, the walk on balls would not resolve the targets.
            sampler = fl.Sampler(walk="boxes") if isinstance(problem.domain, fl.Box) else None
            walk = partial(Reference, problem, sampler=sampler)
            walk(2, _PILOT_WALKS)  # Compiles the walk.
            start = time.process_time()
            walk(points, _PILOT_WALKS)
            # Whole multiples keep Sobol's runs long.
            walks = _PILOT_WALKS * math.ceil(seconds / (time.process_time() - start))
            walked = walk(points, walks)
            CACHE.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as file:
                np.savez(file, points=walked.points, values=walked.values)
        with np.load(path) as stored:
            return Reference.of(stored["points"], stored["values"], problem.d)


def cases(alpha: float) -> list[HighCase]:
    """Lists the problems for `solve`. Some have no target."""
    return [
        HighCase("Jacobi modes", "ball", 5, alpha, 5e-5),
        *(HighCase("shifted bubbles", "cube", 8, each, 3e-3) for each in [1.0] * (alpha == 1.5) + [alpha]),
        *(HighCase("plane wave", "cube", d, alpha, 5e-4) for d in (10, 20)),
        HighCase("plane wave", "cube", 100, alpha, 2e-3),
        HighCase("six waves", "cube", 20, alpha),
        *(HighCase("f=1", domain, 10, alpha, 1e-3) for domain in ("cube", "unequal box")),
        HighCase("f=1", "simplex", 10, alpha, 5e-3),
        *(HighCase("f=1", "cube", d, alpha) for d in (100, 1000)),
        HighCase("basket", "cube", 10, alpha, 2e-3),
        HighCase("unequal basket", "cube", 10, alpha),
        HighCase("uneven source", "cube", 10, alpha),
        HighCase("survival", "cube", 6, alpha, 3e-3),
    ]


SLOW_DATA = HighCase("hyp2f1", "cube", 100, 1.5)
