"""Allen–Cahn in a disc: a small mixture separates into two phases, and then one takes over."""

import matplotlib.pyplot as plt

import fraclap as fl

DISC, ALPHA, REACTION, T = fl.Ball(2), 1.0, "8*(u - u^3)", 6


def main(M: int = 1024, P: int = 2048) -> tuple[fl.Solution, fl.Solution]:
    """Returns the solution in time, and the steady state that it tends to."""
    mixture = "0.1 * (1 - r^2) * (sin(4*x + y) + 0.12)"
    u = fl.solve(fl.Problem(DISC, ALPHA, REACTION, initial=mixture, T=T), M=M, P=P)
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for t, axes in zip((0.05, 1, T), panels, strict=True):
        u.plot(axes, t=t).set_title(f"t = {t}")
    figure.suptitle(f"∂u/∂t + (−Δ)^(1/2) u = {REACTION}")
    return u, fl.solve(fl.Problem(DISC, ALPHA, REACTION, guess=1), M=M, P=P)


if __name__ == "__main__":
    u, steady = main()
    print(f"∫u at t = {T}: {u.integral(T).value:.4f}, and in the steady state: {steady.integral().value:.4f}")
    plt.savefig("allen_cahn.png", dpi=100)
