"""A steady plume in a meandering flow v: with jumps its core is narrower, yet it reaches further upstream."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import fraclap as fl

CHANNEL, UPSTREAM = fl.Box([-1, -1], [2, 1]), (-0.7, 0.6)
SOURCE = "exp(-r^2 / 0.08) / (0.08 * pi)"


def plume(alpha: float) -> fl.Problem:
    """A concentration obeys κ (−Δ)^{α/2} u + v·∇u = f if div v = 0. So its `drift` is −v."""
    return fl.Problem(CHANNEL, alpha, SOURCE, drift="-[1, 0.5 * sin(3 * x1)]", intensity=0.1)


def main(M: int | None = None, P: int | None = None) -> list[fl.Solution]:
    """Returns the concentrations for α = 1.5 and α = 2."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    x, y = np.meshgrid(np.linspace(-1, 2, 240), np.linspace(-1, 1, 160))
    points, solutions = np.stack([x, y], axis=-1), []
    for alpha, axes in zip((1.5, 2), panels, strict=True):
        solutions.append(u := fl.solve(plume(alpha), M=M, P=P))
        image = axes.pcolormesh(x, y, np.maximum(u(points), 1e-3), norm=LogNorm(1e-3, 1.2))
        axes.streamplot(x, y, 1 + 0 * x, 0.5 * np.sin(3 * x), 0.4, linewidth=0.5, color="white")
        axes.set(title=f"α = {alpha}, κ = 0.1", aspect="equal")
    figure.colorbar(image, ax=panels, label="concentration")
    return solutions


if __name__ == "__main__":
    for u in main():
        print(f"α = {u.alpha:g}: {u(UPSTREAM):.2e} at {UPSTREAM}; relative L2 error {u.error.rel_l2:.0e}")
    plt.savefig("plume.png", dpi=100)
