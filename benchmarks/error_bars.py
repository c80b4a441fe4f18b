"""How often the 95% interval of `u.error` holds the true error, and how wide it is, in many small solves."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import fraclap as fl
from benchmarks.cases import reactions, time
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.smooth_solutions import jacobi_modes, shifted_bubbles
from benchmarks.measuring import print_header, print_row, short, verdict
from benchmarks.selection import Selection
from fraclap.analysis.times import drawn_times
from fraclap.geometry.shapes.presets import cube, lshape, simplex
from fraclap.problems import examples

_TEST_POINTS = 100_000
_DISC = fl.SignedDistance(lambda x: (np.sum(x**2, axis=1) - 1) / 3, [-1.01, -1.01], [1.01, 1.01])

# Noise limits the first ones; the network's size or its few points limit the last.
CASES = {
    "Example 2, d=5, α=1.9": (examples.ex2(fl.Ball(5), 1.9), 256, 12),
    "Example 3, d=2, α=0.5": (examples.ex3(fl.Ball(2), 0.5), 256, 12),
    "Plane wave, ball, d=2, α=0.5": (examples.plane_wave(fl.Ball(2), 0.5), 1024, 12),
    "Plane wave, L-shape, α=1": (examples.plane_wave(lshape(), 1.0), 512, 12),
    "Bubble, simplex, d=3, α=1.2": (examples.bubble(simplex(3), 1.2), 128, 12),
    "High-dimensional benchmark, d=30": (examples.high_dimensional(fl.Ball(30), 1.5), 128, 12),
    "Plane wave, cube, d=6, α=1.5": (examples.plane_wave(cube(6), 1.5), 128, 8),
    "Example 4, d=2, α=1": (examples.ex4(fl.Ball(2), 1.0), 16, 8),
    "f=1, L-shape, α=0.5": (fl.Problem(lshape(), 0.5, f=1), 512, 6),
}


# Collocation: the quadrature's noise limits the first ones, and the few basis functions the last.
COLLOCATION_CASES = {
    "Jacobi modes, disc, α=1": (jacobi_modes(fl.Ball(2), 1.0), 1024, 1024),
    "Jacobi modes, disc taken as a distance function, α=1.5": (jacobi_modes(_DISC, 1.5), 512, 768),
    "Shifted bubbles, L-shape, α=0.5": (shifted_bubbles(lshape(), 0.5), 512, 2048),
    "Shifted bubbles, ball, d=3, α=1": (shifted_bubbles(fl.Ball(3), 1.0), 512, 2048),
}


def _small_solves() -> Iterator[tuple[str, fl.Problem, dict[str, Any]]]:
    for name, (problem, M, width) in CASES.items():
        settings = {"network": fl.Network(width=width), "trainer": fl.Trainer(lm_steps=25)}
        yield name, problem, {"M": M, "P": 1024, **settings}
    for name, (problem, M, P) in COLLOCATION_CASES.items():
        yield f"Collocation: {name}", problem, {"M": M, "P": P}


def coverage(selection: Selection) -> None:
    print_header(
        "Problem", "Median error", "Covered", "Too low", "Upper end / error: median", "90th percentile"
    )
    covered, chosen = 0, [case for case in _small_solves() if selection.has(case[0])]
    seeds = selection.seeds(40)
    for name, problem, settings in chosen:
        reference, runs = Reference(problem, 100_000, walks=1024), []
        for seed in seeds:
            u = fl.solve(problem, seed, **settings)
            runs.append((reference.error_of(u), u.error.low, u.error.high))
        true, low, high = np.transpose(runs)
        hits = int(np.sum((low <= true) & (true <= high)))
        covered += hits
        ratios = (f"{ratio:.2f}" for ratio in np.quantile(high / true, [0.5, 0.9]))
        print_row(name, short(np.median(true)), f"{hits}/{len(seeds)}", np.sum(high < true), *ratios)
    if chosen:
        print_row("All", "", f"{covered / (len(seeds) * len(chosen)):.1%}", "", "", "")


def _with_terms() -> dict[str, tuple[fl.Problem, int, int]]:
    """Lists problems in time and with reactions that have closed forms, each with its M and P."""
    line, cases = fl.Ball(1), {}
    listed: list[Any] = [*time.CASES, *reactions.CASES]
    for case in listed:
        problem = case.build()
        if problem.exact is not None and problem.d < 3:
            cases[case.name] = (problem, *((256, 256) if problem.d == 1 else (512, 1024)))
    bubbles = shifted_bubbles(line, 1.0)
    return cases | {
        "Allen–Cahn in time, interval": (reactions.allen_cahn(jacobi_modes(line, 1.5)), 256, 256),
        "Shifted bubbles, interval, c=500": (reactions.with_potential(bubbles, 500), 256, 256),
        "Shifted bubbles, interval, c=−2": (reactions.with_potential(bubbles, -2), 256, 256),
        "Shifted bubbles, interval, a cubic source": (reactions.with_cubic_source(bubbles), 256, 256),
    }


def exact_error(u: fl.Solution, problem: fl.Problem) -> float:
    """Returns the relative L2 error. It may lie at the start, so half the times are uniform in log t."""
    assert problem.exact is not None
    rng = np.random.default_rng(1)
    x, shares = problem.domain.sample_evaluation(_TEST_POINTS, rng), np.ones(_TEST_POINTS)
    times: dict[str, Any] = {}
    if problem.T:
        times["t"], shares = drawn_times(problem, _TEST_POINTS, rng, 1e-9 * problem.T, 0.5)
    exact = problem.exact(x, **times)
    return float(np.sqrt(shares @ (u(x, **times) - exact) ** 2 / (shares @ exact**2)))


def terms(selection: Selection) -> None:
    print_header("Problem", "Median error", "Good", "Loose", "Misses", "Upper end / error: median")
    verdicts: Counter[str] = Counter()
    for name, (problem, M, P) in selection.rows(_with_terms()):
        runs = [fl.solve(problem, seed, M, P) for seed in selection.seeds(5)]
        errors = [exact_error(u, problem) for u in runs]
        verdicts += (own := Counter(verdict(u.error, error) for u, error in zip(runs, errors, strict=True)))
        ratio = np.median([u.error.high for u in runs] / np.array(errors))
        print_row(name, short(np.median(errors)), own["good"], own["loose"], own["misses"], f"{ratio:.2g}")
    if verdicts:
        print_row("All", "", verdicts["good"], verdicts["loose"], verdicts["misses"], "")


TABLES = SEEDED = {"coverage": coverage, "terms": terms}
