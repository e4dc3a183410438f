"""A European call option by Monte Carlo, with its delta. No array of paths is ever stored."""

from typing import NamedTuple

import numlift

PATHS = 2_000_000
PAYOFF = """
final = spot*exp((rate - volatility^2/2)*years + volatility*sqrt(years)*gauss())
payoff = exp(-rate*years)*max(final - strike, 0)
price = mean(payoff)
spread = std(payoff)
delta = mean(diff(payoff, spot))
"""

simulate = numlift.compile(
    PAYOFF, ["spot", "strike", "rate", "volatility", "years"], outputs=["price", "spread", "delta"]
)


class Estimate(NamedTuple):
    price: float
    standard_error: float
    delta: float


def estimate(spot: float, strike: float, rate: float, volatility: float, years: float) -> Estimate:
    price, spread, delta = simulate(spot, strike, rate, volatility, years, shape=PATHS, seed=1)
    return Estimate(price, spread / PATHS**0.5, delta)


if __name__ == "__main__":
    result = estimate(spot=100, strike=105, rate=0.03, volatility=0.25, years=1.5)
    print(f"price {result.price:.3f} +/- {result.standard_error:.3f}, delta {result.delta:.3f}")
