"""The space of a problem with other limits or tolerances, on which the same models serve."""

from typing import Any

import torch

from .._problem.problem import Problem
from .._problem.requirements import requirements_of
from .exact import Exact
from .layout import Layout
from .space import Space


class _View:
    """Takes from its `_frame` whatever it does not have itself. Views of one frame can be stacked:
    a stack holds their `_differing` attributes, and has the frame's for all the rest."""

    _frame: Any
    _differing: tuple[str, ...]

    def __getattr__(self, name: str) -> Any:
        if name == "_frame":  # while it is being copied
            raise AttributeError(name)
        return getattr(self._frame, name)

    def _batch_state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_frame", *self._differing)}


class Variant(_View, Space):
    """The `problem` in the model inputs and regions of `frame`, from whose own problem it differs
    only in the values of limits and half-widths. A half-width of 0 keeps its coordinate.

    Inside a `batched` function its `problem` may be the frame's, so read `limits` there.
    """

    _differing = ("limits", "exact", "_inverses", "_uncertainty_map", "_curve")

    @torch.inference_mode(False)
    def __init__(self, frame: Space, problem: Problem) -> None:
        self._frame, self.problem, self._sides = frame, problem, requirements_of(problem)
        self._layout: Layout = self._layout.resized(problem)
        self._set_sizes()
        if frame.exact.columns:
            self.exact = _ExactVariant(frame.exact, problem)


class _ExactVariant(_View, Exact):
    _differing = ("_limits", "_rounding")

    def __init__(self, frame: Exact, problem: Problem) -> None:
        self._frame = frame
        self._set_limits(problem)
