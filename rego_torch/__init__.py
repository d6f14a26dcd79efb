"""Find the design that is best, and meets every limit, in the worst case."""

import importlib
from typing import TYPE_CHECKING, Any

from ._problem import Problem
from ._sets import Ball, Box, Coupled, Ellipsoid

__all__ = ["Ball", "Box", "Coupled", "Ellipsoid", "Problem"]
