"""The scalar search behind (x + y)² = min over θ of x²/θ + y²/(1 - θ).

The least is where x/θ = y/(1 - θ). That root is bracketed, and then found by the method of Brent (1973).
"""

import functools
import math
from collections.abc import Callable

import scipy

# Log odds of θ. A share of e⁻²³ = 1e-10 stands for none, and costs about as much in the gap.
LIMIT = 23.0


def shares(log_odds: float) -> tuple[float, float]:
    """θ and 1 - θ, each to full relative precision."""
    return 1 / (1 + math.exp(-log_odds)), 1 / (1 + math.exp(log_odds))


def equalise(sizes: Callable[[float], tuple[float, float]], guess: float, highest: float = LIMIT) -> float:
    """The log odds at which two terms' multipliers are equally large, or the limit where they never are.

    ``sizes`` gives x/θ and y/(1 - θ) at the best weights for those log odds.
    """

    @functools.cache
    def excess(log_odds: float) -> float:
        first, second = sizes(log_odds)
        ratio = math.log(max(first, 1e-300)) - math.log(max(second, 1e-300))
        return 0.0 if abs(ratio) < 1e-11 else ratio

    here, stretch = guess, 1.5
    while excess(here) != 0:
        # The ratio falls about as fast as the log odds rise, so its value suggests the step.
        there = min(max(here + stretch * excess(here), -LIMIT), highest)
        if there == here:
            break
        if excess(there) * excess(here) < 0:
            return float(scipy.optimize.brentq(excess, here, there, xtol=1e-12, disp=False))
        here, stretch = there, 4 * stretch
    return here
