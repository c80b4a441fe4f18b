"""How often the 95% intervals of `estimate` hold the value, on narrow, singular and discontinuous data."""

import argparse
import warnings

import numpy as np
from measuring import print_header, print_row
from rough_cases import Case, first_cases, further_cases

import fraclap as fl


def repeat(case: Case, repeats: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns, for each seed, the error in standard errors, the standard error, and whether it warned."""
    rows = []
    for seed in range(repeats):
        with warnings.catch_warnings(record=True, action="always", category=fl.FraclapWarning) as seen:
            result = fl.estimate(case.problem, [case.point], seed=seed, **case.options)
        rows.append((abs(result.value[0] - case.exact) / result.stderr[0], result.stderr[0], bool(seen)))
    errors, stderr, warned = np.array(rows).T
    return errors, stderr, warned > 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, nargs=2, default=[300, 100], help="for each of the two tables")
    parser.add_argument("--only", default="", help="a part of the problems' names")
    arguments = parser.parse_args()
    for cases, repeats in zip((first_cases(), further_cases()), arguments.repeats, strict=True):
        print_header(
            "Problem", "Covered", "Standard error / value", "Warned", "Worst unwarned, in standard errors"
        )
        for name, case in cases.items():
            if arguments.only in name:
                errors, stderr, warned = repeat(case, repeats)
                relative = f"{np.median(stderr) / abs(case.exact):.2%}" if case.exact else "u = 0"
                worst = "" if warned.all() else f"{errors[~warned].max():.1f}"
                print_row(
                    name,
                    f"{np.mean(errors < 1.96):.1%}",
                    relative.replace("inf%", "∞"),
                    f"{warned.mean():.0%}",
                    worst,
                )
