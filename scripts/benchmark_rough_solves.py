"""`solve` on a hot spot and on narrow escape, and what the search costs a smooth problem."""

import time

import numpy as np
from measuring import print_header, print_row, short

import fraclap as fl
from fraclap.features.search import features_of
from fraclap.geometry.shapes.presets import cube, lshape


def hot_spot() -> None:
    problem = fl.Problem(fl.Ball(3), 1.5, f="1 + 1000*(norm(x - [0.6, 0.4, 0]) < 0.03)")
    u, seconds = timed_solve(problem)
    points = [0.6, 0.4, 0] + 0.05 * np.vstack([np.eye(3), -np.eye(3)])
    worst = np.abs(u(points) / fl.estimate(problem, points, M=2**20).value - 1).max()
    print_row(
        "Hot spot: the worst of six points 0.05 from its centre", short(worst), interval(u), f"{seconds:.0f}"
    )


def narrow_escape() -> None:
    problem = fl.Problem(fl.Ball(2), 1.5, g="norm(x - [1, 0]) < 0.05")
    u, seconds = timed_solve(problem)
    # Polar about the opening, so that its neighbourhood is resolved.
    radii, angles = np.geomspace(1e-3, 2, 120)[:, None], np.pi * (0.5 + (np.arange(60) + 0.5) / 60)
    points = np.column_stack([1 + (radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    walked, areas = fl.estimate(problem, points, M=2**13), np.repeat(radii**2, len(angles))
    error = float(np.sqrt(areas @ (u(points) - walked.value) ** 2 / (areas @ walked.value**2)))
    print_row(
        "Narrow escape: relative L2, with the reference's noise", short(error), interval(u), f"{seconds:.0f}"
    )


def timed_solve(problem: fl.Problem) -> tuple[fl.Solution, float]:
    started = time.perf_counter()
    return fl.solve(problem), time.perf_counter() - started


def interval(u: fl.Solution) -> str:
    return f"{short(u.error.low)} to {short(u.error.high)}"


def slow(x: np.ndarray) -> np.ndarray:
    time.sleep(1e-4 * len(x))
    return x[:, 0]


def search_costs() -> None:
    for domain in (lshape(), cube(3)):
        domain.contains(domain.midpoint[None])  # Loads its kernel.
    print_header("Smooth problem", "Seconds of search")
    for name, problem in {
        "f = sin 3x₁, disc": fl.Problem(fl.Ball(2), 1.5, f="sin(3*x1)"),
        "The same with g = cos x₂, L-shape": fl.Problem(lshape(), 1.5, f="sin(3*x1)", g="cos(x2)"),
        "The same, cube, d = 3": fl.Problem(cube(3), 1.5, f="sin(3*x1)", g="cos(x2)"),
        "An f that takes 0.1 ms a point, ball, d = 3": fl.Problem(fl.Ball(3), 1.5, f=slow),
    }.items():
        started = time.perf_counter()
        features_of(problem, searches=True, threads=2)
        print_row(name, f"{time.perf_counter() - started:.2f}")


if __name__ == "__main__":
    print_header("Problem", "Error", "`u.error`", "Seconds")
    hot_spot()
    narrow_escape()
    search_costs()
