"""A share, such as a margin over its limit, as text."""

import math


def percent(share: float) -> str:
    """A share with two or three digits, and never an exponent."""
    if 0 < abs(share) < 1e-6:
        return "under 0.0001%" if share > 0 else "just below 0%"
    if abs(share) > 100:
        return "over 10000%" if share > 0 else "below -10000%"
    places = 1 - math.floor(math.log10(abs(100 * share))) if share else 0
    return f"{round(100 * share, max(places, 1)) + 0.0:g}%"
