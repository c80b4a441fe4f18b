"""How long does weak noise take to drive a particle out of one well of V = x⁴/4 − x²/2?"""

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

LEFT_WELL, BOTTOM = fl.Box([-2], [0]), -1.0
ALPHAS, INTENSITIES = (1.0, 1.5, 2.0), (0.4, 0.2, 0.1, 0.065, 0.05)


def main(
    intensities: tuple[float, ...] = INTENSITIES, M: int = 512, P: int = 1024
) -> dict[float, list[float]]:
    """Returns for each α the mean exit times from the bottom of the well."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    x, times = np.linspace(-2.1, 0.1, 1000), {}
    for alpha in ALPHAS:
        problem = fl.Problem(LEFT_WELL, alpha, f=1, drift="x - x^3")
        solutions = [fl.solve(problem.replace(intensity=kappa), M=M, P=P) for kappa in intensities]
        times[alpha] = [float(u(BOTTOM)) for u in solutions]
        left.plot(x, solutions[-1](x) / times[alpha][-1])
        right.semilogy(1 / np.array(intensities), times[alpha], "o-", label=f"α = {alpha:g}")
    left.set(xlabel="x", ylabel="mean exit time, over that from x = −1", title=f"κ = {intensities[-1]}")
    right.set(
        xlabel="1/κ", ylabel="mean exit time from x = −1", title="Like 1/κ with jumps, exp(1/(4κ)) without"
    )
    right.legend()
    return times


if __name__ == "__main__":
    for alpha, times in main().items():
        print(f"α = {alpha:g}: the mean exit time is {times[-1]:.5g} at κ = {INTENSITIES[-1]}")
    plt.savefig("double_well.png", dpi=100)
