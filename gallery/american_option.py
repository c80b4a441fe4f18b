"""An American put, which may be exercised at any time, when the logarithm of the price is a CGMY process."""

import math

import matplotlib.pyplot as plt
import numpy as np

import fraclap as fl

SPOT, STRIKE, INTEREST, T = 100.0, 100.0, 0.08, 1.0
C, RATE, Y = 0.04, 5.0, 1.4  # Jumps of the size y have the density C exp(−RATE |y|) / |y|^(1 + Y).
PRICES = (50.0, 300.0)  # Below, the put is exercised at once. Above, it is nearly worthless.
VARIANCE = 2 * C * math.gamma(2 - Y) * RATE ** (Y - 2)


def american_put() -> fl.Problem:
    """Its u is the option's price, at x = log(price of the share) and the time t before expiry."""
    riesz_constant = math.gamma(1 + Y) * math.sin(math.pi * Y / 2) / math.pi
    # Jumps alone raise the mean price at this rate. The drift makes the discounted price a martingale.
    growth = C * math.gamma(-Y) * ((RATE - 1) ** Y + (RATE + 1) ** Y - 2 * RATE**Y)
    payoff = f"{STRIKE} - exp(min(x, log({STRIKE})))"
    return fl.Problem(
        fl.Box([math.log(PRICES[0])], [math.log(PRICES[1])]),
        alpha=Y,
        operator=fl.Tempered(RATE),
        intensity=C / riesz_constant,
        drift=INTEREST - growth,
        c=INTEREST,
        g=payoff,
        initial=payoff,
        obstacle=payoff,
        T=T,
    )


def main() -> list[float]:
    """Returns the price at the spot, and that of Black and Scholes's model with the same variance."""
    problem = american_put()
    brownian = problem.replace(intensity=0, diffusion=VARIANCE / 2, drift=INTEREST - VARIANCE / 2)
    solutions = [fl.solve(each) for each in (problem, brownian)]
    _, (left, right) = plt.subplots(1, 2, figsize=(9.6, 4), layout="constrained")
    prices, times = np.linspace(65, 135, 701), T * np.linspace(0.1, 1, 60) ** 2
    payoff = np.maximum(STRIKE - prices, 0)
    for u, name, style in zip(solutions, ("CGMY", "Black–Scholes"), ("C0-", "C1--"), strict=True):
        values = np.array([u(np.log(prices), t) for t in times])
        left.plot(prices, values[-1], style, label=name)
        right.plot(times, prices[np.argmax(values > payoff + 0.01, axis=1)], style, label=name)
    left.plot(prices, payoff, "k:", label="payoff")
    title = f"An American put at {STRIKE:g}, {T:g} year to expiry"
    left.set(xlabel="price of the share", ylabel="price of the option", title=title)
    right.set(
        xlabel="years to expiry", ylabel="price of the share", title="Below, waiting gains less than 0.01"
    )
    left.legend()
    return [float(u(math.log(SPOT), T)) for u in solutions]


if __name__ == "__main__":
    print("At {:g} it costs {:.4f}, and in Black and Scholes's model {:.4f}".format(SPOT, *main()))
    plt.savefig("american_option.png", dpi=100)
