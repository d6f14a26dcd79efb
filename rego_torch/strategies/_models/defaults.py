"""The surrogates that the built-in strategies use."""

from ...surrogates import KrigingFit

ORDINARY_KRIGING = KrigingFit()
RICH_KRIGING = KrigingFit(
    matern=True, trend=True, warp=True, prior=True, noise=True, logs=True, jumps=True
)
