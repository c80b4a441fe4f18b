"""The lowest eigenfunctions of the L-shape, for α = 1."""

import matplotlib.pyplot as plt

import fraclap as fl

LSHAPE = fl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])


def main(M: int = 2048, P: int = 4096) -> list[tuple[float, float]]:
    """Returns the eigenvalues, each with its error."""
    modes = fl.eigen(LSHAPE, alpha=1, k=4, M=M, P=P)
    _, panels = plt.subplots(2, 2, figsize=(8.4, 7), layout="constrained")
    for u, axes in zip(modes.functions, panels.flat, strict=True):
        u.plot(axes)
    return list(zip(modes.values, modes.errors, strict=True))


if __name__ == "__main__":
    print(", ".join(f"{value:.5f} ± {error:.0e}" for value, error in main()))
    plt.savefig("lshape_modes.png", dpi=100)
