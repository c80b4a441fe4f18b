"""What is the chance that a flight leaves the disc by landing in a small target beside it?"""

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

CENTRE = (0, 0)


def escape(alpha: float, radius: float) -> fl.Problem:
    return fl.Problem(fl.Ball(2), alpha, g=f"(x - 1)^2 + y^2 < {radius:g}^2")


def main(M: int = 1024, P: int = 4096, sizes: int = 7) -> fl.Estimate:
    """Returns the chance from the centre, for α = 1 and a radius of 0.001."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    fl.solve(escape(1.5, 0.2), M=M, P=P).plot(left)

    radii = np.geomspace(1e-3, 0.2, sizes)
    results = {
        alpha: [fl.estimate(escape(alpha, r), CENTRE, 2**16) for r in radii] for alpha in (0.5, 1, 1.5)
    }
    for alpha, chances in results.items():
        right.loglog(radii, [chance.value for chance in chances], "o-", label=f"α = {alpha}")
    right.set(xlabel="the target's radius", ylabel="chance from the centre")
    right.legend()
    return results[1][0]


if __name__ == "__main__":
    chance = main()
    print(f"Chance for a radius of 0.001: {chance.value:.3e} ± {chance.stderr:.0e}")
    plt.savefig("narrow_escape.png", dpi=100)
