"""The Green function of a channel with an airfoil in it. Jumps cross it, so its shadow is weak."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

AIRFOIL = fl.Polygon(Path(__file__).with_name("naca2412.dat"))
CHANNEL = fl.Box([-0.6, -0.6], [1.6, 0.6]) - AIRFOIL
ABOVE, BELOW = (0.3, 0.25), (0.6, -0.2)


def green(source: tuple[float, float]) -> fl.Problem:
    return fl.Problem(CHANNEL, alpha=1.2, sources=[fl.PointSource(source)])


def main(M: int = 1024, P: int = 8192, walks: int = 2**19) -> list[fl.Estimate]:
    """Returns G(above, below) and G(below, above), which reciprocity makes equal."""
    u = fl.solve(green(ABOVE), M=M, P=P)
    x, y = np.meshgrid(np.linspace(-0.6, 1.6, 440), np.linspace(-0.6, 0.6, 240))
    values = np.clip(u(np.stack([x, y], axis=-1)), 1e-3, 10)
    figure, axes = plt.subplots(figsize=(7.5, 3.8), layout="compressed")
    figure.colorbar(axes.contourf(x, y, np.log10(values), np.linspace(-3, 1, 17)), label="log₁₀ u")
    axes.fill(*AIRFOIL.vertices.T, facecolor="white", edgecolor="black")
    axes.set(aspect="equal", xlabel="x", ylabel="y", title="A point source above NACA 2412, α = 1.2")
    return [fl.estimate(green(a), b, walks) for a, b in ((ABOVE, BELOW), (BELOW, ABOVE))]


if __name__ == "__main__":
    print(" and ".join(f"{each.value:.5f} ± {each.stderr:.5f}" for each in main()))
    plt.savefig("airfoil_green.png", dpi=100)
