"""The rules: point values, guided walks, the hot loop beside the machine's limit, and the scaling with P.

python scripts/benchmark_rules.py [values|guides|loop|scaling ...]
"""

import sys
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import print_header, print_row, run_process, short
from smooth_solutions import jacobi_modes, shifted_bubbles
from threadpoolctl import threadpool_limits

import fraclap as fl
from fraclap.geometry.shapes.presets import cube, lshape
from fraclap.problems.examples import plane_wave
from fraclap.surrogate.layer.layout import first_layer
from fraclap.surrogate.layer.matrices import jump_rows
from fraclap.surrogate.layer.units import Layer
from fraclap.walk.compiled import kernel, sin_pi
from fraclap.walk.rules.equations import JumpRules, RuleSizes
from fraclap.walk.runner import Walks

_SCALING = """
import fraclap as fl
from fraclap.geometry.shapes.presets import lshape
problem = fl.Problem(lshape(), 1.5, f=1)
fl.solve(problem, M=256, P=512)
history = fl.solve(problem, M=1024, P={P}).history
print(history.seconds_sampling, history.parameters)
"""


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    work()
    return min(timeit.repeat(work, number=1, repeat=repeats))


def values() -> None:
    print_header("Problem", "RMS error: walks", "Rules", "Covered", "ms a point: walks", "Rules")
    for d in (1, 2, 3):
        for name, build, alpha in (
            ("Jacobi modes", jacobi_modes, 1.5),
            ("Shifted bubbles", shifted_bubbles, 0.5),
        ):
            problem = build(fl.Ball(d), alpha)
            points = problem.domain.sample_evaluation(400, np.random.default_rng(0))
            assert problem.exact is not None
            errors, times = [], []
            for sampler in (fl.Sampler(rules=False), fl.Sampler()):
                fl.estimate(problem, points[:1], sampler=sampler)
                start, found = time.perf_counter(), fl.estimate(problem, points, sampler=sampler)
                times.append(f"{1e3 * (time.perf_counter() - start) / len(points):.1f}")
                misses = np.abs(found.value - problem.exact(points))
                errors.append(short(np.sqrt(np.mean(misses**2))))
            print_row(
                f"{name}, d={d}, α={alpha}", *errors, f"{np.mean(misses < 1.96 * found.stderr):.0%}", *times
            )


def guides() -> None:
    print_header("Problem", "The guide's error", "Standard error: plain", "Guided", "Gain in efficiency")
    cases = {
        "f=1, L-shape, α=0.5": fl.Problem(lshape(), 0.5, f=1),
        "f=1, L-shape, α=1.5": fl.Problem(lshape(), 1.5, f=1),
        "Shifted bubbles, cube, d=5, α=1.5": shifted_bubbles(cube(5), 1.5),
        "Plane wave, cube, d=20, α=1.5": plane_wave(cube(20), 1.5),
    }
    for name, problem in cases.items():
        u = fl.solve(problem, M=2048 if problem.d == 2 else 512, P=4096)
        points, errors, costs = problem.domain.sample_interior(32, np.random.default_rng(0)), [], []
        for guide in (None, u):
            fl.estimate(problem, points[:1], 32, guide=guide)
            start, found = time.perf_counter(), fl.estimate(problem, points, guide=guide)
            errors.append(np.sqrt(np.mean(found.stderr**2)))
            costs.append(errors[-1] ** 2 * (time.perf_counter() - start))
        print_row(name, short(u.error.rel_l2), *map(short, errors), f"{costs[0] / costs[1]:,.3g}")


@kernel
def _sines(x: np.ndarray, sines: np.ndarray) -> None:
    for i in range(len(x)):
        sines[i] = sin_pi(x[i])


def _assemble(problem: fl.Problem, layer: Layer, sizes: RuleSizes, points: np.ndarray, threads: int) -> None:
    walks = Walks(problem, fl.Sampler(threads=threads))
    list(jump_rows(walks, layer, sizes, [(points, np.arange(len(points)))], 0))


def loop() -> None:
    print_header(
        "Domain",
        "Units a node",
        "Limit: sines",
        "Limit: products",
        "Units",
        "With the rule",
        "Speed-up of 2 threads",
    )
    square, angles = np.ones((600, 600)), np.linspace(0, 9, 2048)
    for name, domain in (("L-shape", lshape()), ("Cube, d=3", cube(3))):
        problem, layer = fl.Problem(domain, 1.5, f=1), first_layer(domain, 1.5, False, None, 1, 10**4)
        sizes, points = RuleSizes.of(domain, 8, 8192), domain.sample_interior(256, np.random.default_rng(0))
        nodes = JumpRules(problem, sizes).equations(points[:8], np.arange(8, dtype=np.uint64)).landings
        count, units = len(nodes.weights), np.mean(np.sum(layer.at(nodes.x.T[::50]) != 0, axis=1))
        with threadpool_limits(1):
            sine = best_seconds(partial(_sines, angles, angles.copy()), 200) / len(angles)
            product = best_seconds(partial(np.dot, square, square.copy())) / 600**3
            own = best_seconds(partial(layer.moments, nodes)) / count
        one, two = (
            best_seconds(partial(_assemble, problem, layer, sizes, points, threads), 5) for threads in (1, 2)
        )
        landed = sum(
            len(JumpRules(problem, sizes).equations(part, np.arange(8, dtype=np.uint64)).landings.weights)
            for part in np.split(points, 32)
        )
        seconds = (units * sine, units * product, own, one / landed)
        print_row(name, f"{units:,.0f}", *(f"{1e9 * each:.0f}" for each in seconds), f"{one / two:.2f}")


def scaling() -> None:
    print_header("P", "Units", "Seconds of sampling", "Peak MB")
    for P in (16_384, 32_768, 131_072):
        _, megabytes, output = run_process(["-c", _SCALING.format(P=P)])
        seconds, units = output.split()
        print_row(f"{P:,}", units, f"{float(seconds):.1f}", f"{megabytes:.0f}")


if __name__ == "__main__":
    for table in (values, guides, loop, scaling):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
