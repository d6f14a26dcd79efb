"""Models of the outputs: Kriging, its fit, and the protocols that make any model fast."""

from ._fit import KrigingFit
from ._kriging import Kriging
from ._predictor import Predictor
from ._protocols import CachedPrediction, SamplePaths, WarmStart

__all__ = ["CachedPrediction", "Kriging", "KrigingFit", "Predictor", "SamplePaths", "WarmStart"]
