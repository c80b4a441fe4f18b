"""Two bifurcation diagrams on an interval: Gelfand's fold, and the pitchforks of Allen–Cahn."""

from typing import Any

import matplotlib.pyplot as plt

import fraclap as fl

LINE, ALPHA = fl.Ball(1), 1.0


def main(M: int | None = None, P: int | None = None) -> tuple[Any, Any]:
    """Returns Gelfand's branch, which turns back before its stop, and Allen–Cahn's."""
    gelfand = fl.Problem(LINE, ALPHA, "lam*exp(u)", parameters={"lam": 0.25})
    allen_cahn = gelfand.replace(f="lam*(u - u^3)")
    branches = (
        fl.continuation(gelfand, "lam", 0.45, M=M, P=P),
        fl.continuation(allen_cahn, "lam", 5.5, M=M, P=P),
    )
    for branch, axes in zip(
        branches, plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")[1], strict=True
    ):
        branch.plot(axes)
    return branches


if __name__ == "__main__":
    gelfand, allen_cahn = main()
    print(f"Gelfand's fold: {gelfand.folds}. Allen–Cahn's bifurcations: {allen_cahn.bifurcations}")
    plt.savefig("bifurcations.png", dpi=100)
