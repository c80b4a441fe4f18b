"""How often the 95% interval of `u.error` holds the true error, and how wide it is, over many small solves.

python scripts/benchmark_error_bars.py [SEEDS]
"""

import sys

import numpy as np
from accuracy_cases import Reference
from measuring import print_header, print_row, short

import fraclap as fl
from fraclap.geometry.shapes.presets import cube, lshape, simplex
from fraclap.problems import examples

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


def main(seeds: int) -> None:
    print_header(
        "Problem", "Median error", "Covered", "Too low", "Upper end / error: median", "90th percentile"
    )
    covered = 0
    for name, (problem, M, width) in CASES.items():
        reference, runs = Reference(problem, 100_000, walks=1024), []
        for seed in range(seeds):
            u = fl.solve(
                problem, seed, M, 1024, network=fl.Network(width=width), trainer=fl.Trainer(lm_steps=25)
            )
            runs.append((reference.error_of(u), u.error.low, u.error.high))
        true, low, high = np.transpose(runs)
        hits = int(np.sum((low <= true) & (true <= high)))
        covered += hits
        ratios = (f"{ratio:.2f}" for ratio in np.quantile(high / true, [0.5, 0.9]))
        print_row(name, short(np.median(true)), f"{hits}/{seeds}", np.sum(high < true), *ratios)
    print_row("All", "", f"{covered / (seeds * len(CASES)):.1%}", "", "", "")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
