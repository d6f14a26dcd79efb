"""The forms of model that compete for an output, with the ranges and priors of their parameters."""

import math
from itertools import product
from typing import NamedTuple, Protocol

from ._likelihood import LINEAR, NOISE, QUADRATIC, WARP

STARTS = 4
_OFF = -80.0  # the log weight of a term that is left out
# Length scales, as shares of an input's range. A finer ripple, such as a mesh's, is better taken
# for noise: a model that follows it knows nothing away from its samples.
_SHORTEST, _SHORTEST_WITH_NOISE = 5e-3, 3e-2
_EXACT_TREND, _UNTESTED_TREND = 28.0, 4.0  # the highest log weights of a trend
_WARP_PRIOR, _WARP_PRIOR_OF_LOGS = 3.0, 1.0  # a product of powers plus a constant needs any warp


class Form(NamedTuple):
    """What no gradient can choose. Without `log_values`, the values' warp is fitted."""

    log_inputs: bool
    log_values: bool
    matern: bool

    @property
    def handicap(self) -> float:
        """In log likelihood. It evens out the warps' priors, and favours a product of powers."""
        return [[0.0, 3.0], [3.0, 1.0]][self.log_inputs][self.log_values]


FORMS = tuple(Form(*flags) for flags in product((False, True), repeat=3))


class Options(Protocol):
    @property
    def matern(self) -> bool: ...
    @property
    def trend(self) -> bool: ...
    @property
    def warp(self) -> bool: ...
    @property
    def prior(self) -> bool: ...
    @property
    def noise(self) -> bool: ...


class Facts(NamedTuple):
    """What is known of one output before its fit."""

    points: int  # at distinct inputs
    dim: int
    has_log_inputs: bool
    log_strength: float  # of the warp that is its plain logarithm, or NaN
    noise: float  # the stated deviation, or NaN
    rounding: float  # the deviation that rounding causes, as a share of its range


class Parameter(NamedTuple):
    """Its range, a prior that falls off by `slope` a unit far from `centre`, and its starts."""

    low: float
    high: float
    centre: float
    slope: float
    starts: tuple[float, ...]


def used_starts(form: Form, options: Options, facts: Facts) -> list[bool]:
    """Which starts to descend from. There are none if the output cannot have this form."""
    possible = (
        form.matern <= options.matern
        and form.log_inputs <= facts.has_log_inputs
        and form.log_values <= (math.isfinite(facts.log_strength) and not facts.noise > 0)
    )
    plain = not (form.log_inputs or form.log_values)
    wanted = True, plain or not form.matern, plain, options.noise and (plain or not form.matern)
    return [possible and start for start in wanted]


def parameters(form: Form, options: Options, facts: Facts) -> list[Parameter]:
    """In the order that `Likelihood` takes them."""
    d, noise = facts.dim, facts.noise
    usual = math.log(0.5 * math.sqrt(d))  # distances in the unit cube grow as sqrt(d)
    shortest = math.log(_SHORTEST_WITH_NOISE if options.noise and noise != 0 else _SHORTEST)
    starts = usual, usual + 1.2, usual - 1.2, usual
    table = [Parameter(shortest, math.log(1e3), usual, 0.7 * options.prior, starts)] * d
    table += [_fixed(_OFF)] * 3 + [_fixed(0.0)]
    if options.trend:
        # A polynomial fits as many points as it has terms, and the warp one more, whatever the
        # function. It may take over only once a further point has put it to the test.
        for at, terms in (LINEAR, d + 1), (QUADRATIC, math.comb(d + 2, 2)):
            high = _EXACT_TREND if facts.points >= terms + 2 else _UNTESTED_TREND
            table[at] = Parameter(-12.0, high, 2.0, 0.3, (0.0, 6.0, -3.0, 0.0))
    if form.log_values:
        table[WARP] = _fixed(facts.log_strength)
    elif options.warp and not noise > 0:  # a stated noise is on the output's own scale
        slope = _WARP_PRIOR_OF_LOGS if form.log_inputs else _WARP_PRIOR
        table[WARP] = Parameter(-12.0, 12.0, 0.0, slope, (0.0,) * STARTS)
    if noise > 0:
        table[NOISE] = Parameter(-24.0, 24.0, 0.0, 0.0, (2 * math.log(noise),) * STARTS)
    elif facts.rounding > 0:
        least = 2 * math.log(facts.rounding)
        table[NOISE] = Parameter(-36.0, 24.0, -36.0, 0.15, (least + 2, least + 6, least + 2, -6.0))
    elif options.noise and noise != 0:
        # Only the last start is noisy. The prior makes it win by a clear lead, or not at all.
        table[NOISE] = Parameter(-36.0, 24.0, -36.0, 0.15, (-36.0, -36.0, -36.0, -6.0))
    return table


def _fixed(value: float) -> Parameter:
    return Parameter(value, value, value, 0.0, (value,) * STARTS)
