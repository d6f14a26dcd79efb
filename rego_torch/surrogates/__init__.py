"""Kriging models of the outputs, their fitting, and fast prediction from any BoTorch model."""

from ._fit import KrigingFit
from ._kriging import Kriging
from ._predictor import Predictor, predictor_of

__all__ = ["Kriging", "KrigingFit", "Predictor", "predictor_of"]
