"""The walk's speed: efficiency beside plain NumPy, the machine's limit, threads, scaling, and bias."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import fraclap as fl
from benchmarks.baseline_walk import baseline_scores
from benchmarks.measuring import best_seconds, print_header, print_row, run_process, short, timed
from benchmarks.selection import Selection
from fraclap.checks import Array
from fraclap.cores import available_cores
from fraclap.geometry.shapes.presets import cube, simplex
from fraclap.numerics.quantiles import invert, normal_table
from fraclap.numerics.streams import fill_random
from fraclap.operators.steppers import Reads
from fraclap.problems import examples
from fraclap.problems.fields import Constant
from fraclap.sampling.tasks import Replication, block_size
from fraclap.sampling.timed_walks import walks_for

ALPHA = 1.9
M = 10_000


def points_of(problem: fl.Problem, n: int) -> Array:
    return problem.domain.sample_evaluation(n, np.random.default_rng(0))


def efficiency(selection: Selection) -> None:
    """1 / (mean squared error × seconds), against the exact solution, at the same points.

    In a cube, the walk on balls runs too. At d = 100, it and the NumPy walk take fewer than M walks.
    The last column charges `estimate` for all its threads.
    """
    print_header(
        "Problem", "Walk", "Walks/s", "Jumps/s", "RMS error", "Efficiency", "Over NumPy", "In CPU time"
    )
    cases = {
        "Example 2, d=5": examples.ex2(fl.Ball(5), ALPHA),
        "Plane wave, cube, d=5": examples.plane_wave(cube(5), ALPHA),
        "Plane wave, cube, d=100": examples.plane_wave(cube(100), ALPHA),
    }
    for name, problem in selection.rows(cases):
        assert problem.exact is not None
        points, rng = points_of(problem, 100), np.random.default_rng(1)
        numpy_M, balls_M = (M, M) if problem.d < 100 else (M // 40, M // 5)
        start, cpu = time.perf_counter(), time.process_time()
        runs = [baseline_scores(problem, point, numpy_M, rng) for point in points]
        values, jumps = np.mean([run[0] for run in runs], axis=1), sum(run[1] for run in runs)
        spent = time.perf_counter() - start, time.process_time() - cpu
        rows = {"NumPy, centred": (values, numpy_M, jumps, *spent)}
        kinds = {"`walk=balls`": ("balls", balls_M)} if problem.domain.is_its_bounding_box else {}
        for walk, (kind, count) in (kinds | {"`estimate`": ("inscribed", M)}).items():
            estimate = partial(fl.estimate, problem, points, count, sampler=fl.Sampler(walk=kind))
            estimate(seed=1)
            cpu, result = time.process_time(), estimate()
            cpu, (seconds,) = time.process_time() - cpu, best_seconds(estimate, repeats=3)
            rows[walk] = (result.value, count, result.steps, seconds, cpu)
        efficiencies = []
        for walk, (values, count, jumps, seconds, cpu) in rows.items():
            squared_error = np.mean((values - problem.exact(points)) ** 2)
            efficiencies.append(1 / (squared_error * np.array([seconds, cpu])))
            numbers = (
                len(points) * count / seconds,
                jumps / seconds,
                np.sqrt(squared_error),
                efficiencies[-1][0],
            )
            gains = (f"{gain:,.0f}" for gain in efficiencies[-1] / efficiencies[0])
            print_row(name, walk, *map(short, numbers), *gains)


def draw_and_evaluate(problem: fl.Problem, walks: int) -> None:
    """What no walk in a ball can avoid: its random draws, and f and g twice each."""
    reads = Reads(True, *(not isinstance(field, Constant) for field in (problem.f, problem.g)))
    n, count = block_size(problem.d), problem.operator.ball_jump(problem.domain, fl.Sampler(), reads, 1).draws
    draws, rows, streams = np.empty((count, n)), np.arange(count), np.arange(n, dtype=np.uint64)
    inside = np.asfortranarray(points_of(problem, n))
    outside = np.asfortranarray(inside / np.sum(inside**2, axis=1, keepdims=True) ** 0.6)
    for _ in range(walks // n):
        fill_random(draws, rows, streams)
        invert(normal_table(), draws.reshape(-1))
        for field, points in [(problem.f, inside), (problem.g, outside)] * 2:
            if not isinstance(field, Constant):
                field(points)


def draw_on_all_cores(problem: fl.Problem, walks: int) -> None:
    cores = available_cores()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(draw_and_evaluate, [problem] * cores, [walks // cores] * cores))


def limit(selection: Selection) -> None:
    cores = available_cores()
    print_header(
        "Problem",
        "Walks/s, 1 thread",
        f"{cores} threads",
        "Speed-up",
        "Limit, walks/s",
        "Time over the limit",
    )
    cases = {
        "Example 2, d=5": (examples.ex2(fl.Ball(5), ALPHA), 2000),
        "Example 2, d=100": (examples.ex2(fl.Ball(100), ALPHA), 200),
        "Plane wave, ball, d=5": (examples.plane_wave(fl.Ball(5), ALPHA), 800),
        "Plane wave, ball, d=100": (examples.plane_wave(fl.Ball(100), ALPHA), 150),
        "Plane wave, cube, d=5": (examples.plane_wave(cube(5), ALPHA), 200),
        "f=1, simplex, d=10": (fl.Problem(simplex(10), ALPHA, f=1), 50),
    }
    for name, (problem, n) in selection.rows(cases):
        estimate = partial(fl.estimate, problem, points_of(problem, n), M)
        walks = int(estimate().walks.sum())
        works: list[Callable[[], object]] = [partial(estimate, sampler=fl.Sampler(threads=1)), estimate]
        if isinstance(problem.domain, fl.Ball):
            works.append(partial(draw_on_all_cores, problem, walks))
        one, every, *least = best_seconds(*works)
        bound = [short(walks / least[0]), f"{every / least[0]:.1f}"] if least else ["", ""]
        print_row(name, short(walks / one), short(walks / every), f"{one / every:.2f}", *bound)


_ONE_ESTIMATE = """
import time, numpy as np, fraclap as fl
from fraclap.problems.examples import ex2
problem = ex2(fl.Ball({d}), 1.9)
points = problem.domain.sample_evaluation({P}, np.random.default_rng(0))
fl.estimate(problem, points[:1], {M})
start = time.perf_counter()
walks = fl.estimate(problem, points, {M}).walks.sum()
print(time.perf_counter() - start, walks)
"""


def scaling(selection: Selection) -> None:
    """Example 2, each size in a process of its own. The first row has the sizes that `solve` takes."""
    print_header("d", "P", "M", "Seconds", "ns a walk", "ns a coordinate", "Peak MB")
    sizes = [
        (5, 8192, 8192),
        (5, 8192, 81920),
        (5, 81920, 8192),
        (10, 1024, 8192),
        (100, 1024, 8192),
        (1000, 128, 8192),
    ]
    for _, (d, P, walks_a_point) in selection.rows({"d={}, P={}, M={}".format(*row): row for row in sizes}):
        _, megabytes, output = run_process(["-c", _ONE_ESTIMATE.format(d=d, P=P, M=walks_a_point)])
        seconds, walks = map(float, output.split())
        nanoseconds = 1e9 * seconds / walks
        print_row(
            d,
            P,
            walks_a_point,
            f"{seconds:.2f}",
            f"{nanoseconds:.0f}",
            f"{nanoseconds / d:.1f}",
            f"{megabytes:.0f}",
        )


def bias(selection: Selection) -> None:
    """1e9 walks from one point, against closed forms that are not radial."""
    print_header("Problem", "Error", "Standard error", "Ratio", "Seconds")
    point = np.array([[0.5, -0.3, 0.2, 0.1, -0.4]])
    problems = {
        "Plane wave, d=5": examples.plane_wave(fl.Ball(5), ALPHA),
        "High-dimensional benchmark, d=5": examples.high_dimensional(fl.Ball(5), ALPHA),
        "Plane wave, cube, d=5": examples.plane_wave(cube(5), ALPHA),
    }
    for name, problem in selection.rows(problems):
        assert problem.exact is not None
        result, seconds = timed(partial(fl.estimate, problem, point, 10**9))
        error, stderr = (result.value - problem.exact(point))[0], result.stderr[0]
        print_row(name, short(error), short(stderr), f"{error / stderr:.2f}", f"{seconds:.0f}")


def shapes(selection: Selection) -> None:
    """Boxes and cylinders beside balls, on one thread. The gain is in 1 / (variance × seconds)."""
    print_header(
        "Problem", "α", "Steps: balls", "Default", "ns a walk: balls", "Default", "Ratio of variances", "Gain"
    )
    basket = "min(max(sum(exp(min(x, 50))) / d - 1, 0), 1)"
    cases: dict[str, Callable[[float], fl.Problem]] = {
        "f=1, cube, d=10": lambda alpha: fl.Problem(cube(10), alpha, f=1),
        "Plane wave, cube, d=20": partial(examples.plane_wave, cube(20)),
        "Basket, cube, d=10": lambda alpha: fl.Problem(cube(10), alpha, c=0.05, g=basket),
        "Survival to t=0.1, cube, d=6": partial(examples.survival, cube(6), T=0.1),
        "f=1, c=1, ball, d=10": lambda alpha: fl.Problem(fl.Ball(10), alpha, f=1, c=1),
        "f=1, c=1, simplex, d=10": lambda alpha: fl.Problem(simplex(10), alpha, f=1, c=1),
    }
    for name, build in selection.rows(cases):
        for problem in map(build, (1.5, 1.9)):
            points, replication, rows = points_of(problem, 64), Replication(8, 256), []
            points = np.column_stack([points, np.full(64, problem.T)]) if problem.T else points
            for kind in ("balls", "inscribed"):
                walks = walks_for(problem, fl.Sampler(walk=kind, threads=1))
                walks.run(points[:1], replication, 0, np.arange(1))
                start, tally = time.process_time(), walks.run(points, replication, 1, np.arange(64))
                rows.append((tally.steps, 1e9 * (time.process_time() - start), tally.variance.mean()))
            (steps, slow, noisy), (fewer, fast, quiet), count = *rows, 64 * replication.walks
            ratios = (f"{ratio:.1f}" for ratio in (noisy / quiet, noisy * slow / (quiet * fast)))
            lengths = f"{steps / count:.1f}", f"{fewer / count:.1f}"
            print_row(name, problem.alpha, *lengths, round(slow / count), round(fast / count), *ratios)


TABLES = {table.__name__: table for table in (efficiency, shapes, limit, scaling, bias)}
