"""The default command's accuracy, time and memory on every case: the worst of three seeds.

python scripts/benchmark_accuracy.py [--seeds 3] [--only TEXT] [KEY=VALUE ...]
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from accuracy_cases import CASES, Reference
from measuring import print_header, print_row, run_process, short

import fraclap as fl

TRAIN = Path(__file__).resolve().parents[1] / "train.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", action="append", help="the cases whose name contains this; repeatable")
    parser.add_argument("overrides", nargs="*", help="passed to every run, to see what a setting buys")
    arguments = parser.parse_args()
    print_header(
        "Problem", "Target", "Error", "Its estimate (95%)", "Covered", "Seconds (allowed)", "Peak MB", "Met"
    )
    for case in CASES:
        if arguments.only and not any(text in str(case) for text in arguments.only):
            continue
        reference, runs, costs = Reference(case.build()), [], []
        for seed in range(arguments.seeds):
            with tempfile.TemporaryDirectory() as folder:
                keys = [*case.overrides(), f"seed={seed}", "hydra.run.dir=run", *arguments.overrides]
                costs.append(run_process([str(TRAIN), *keys], cwd=folder, stderr=subprocess.STDOUT)[:2])
                u = fl.load(Path(folder) / "run")
            runs.append((reference.error_of(u), u.error))
        error, estimate = max(runs, key=lambda run: run[0])
        seconds, megabytes = (max(column) for column in zip(*costs, strict=True))
        print_row(
            case,
            short(case.target),
            short(error),
            f"{short(estimate.rel_l2)} ({short(estimate.low)} to {short(estimate.high)})",
            f"{sum(bounds.low <= true <= bounds.high for true, bounds in runs)}/{len(runs)}",
            f"{seconds:.0f} ({case.seconds_allowed})",
            f"{megabytes:.0f}",
            "yes" if error <= case.target and seconds <= case.seconds_allowed and megabytes < 4000 else "NO",
        )


if __name__ == "__main__":
    main()
