"""How long does a Lévy flight stay in an L-shaped room?"""

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

ROOM = fl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
START, ALPHA = (-0.5, -0.5), 1.0


def main(M: int = 2048, P: int = 4096) -> tuple[float, float]:
    """Returns the mean exit time twice: from the steady problem, and as the area under the survival curve."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    mean_time = fl.solve(fl.Problem(ROOM, ALPHA, f=1), M=M, P=P)
    mean_time.plot(left).plot(*START, "w*")

    t, areas = np.linspace(0, 8, 801), {}
    for alpha in (0.5, ALPHA, 1.5):
        survival = fl.estimate(fl.Problem(ROOM, alpha, initial=1, T=8), START, 2**18, t=t).value
        areas[alpha] = np.trapezoid(survival, t)
        right.semilogy(t, survival, label=f"α = {alpha}")
    right.set(xlim=(0, 3), ylim=(1e-3, 1), xlabel="t", ylabel="chance of still being inside, from ★")
    right.legend()
    return float(mean_time(START)), float(areas[ALPHA])


if __name__ == "__main__":
    print("Mean exit time: {:.4f}. Area under the survival curve: {:.4f}".format(*main()))
    plt.savefig("exit_times.png", dpi=100)
