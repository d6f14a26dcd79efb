"""Kriging models of the outputs, and their fitting."""

from ._fit import KrigingFit
from ._kriging import Kriging

__all__ = ["Kriging", "KrigingFit"]
