"""Passing over a simulation that would teach nothing."""

import torch
from torch import Tensor

from .._first_samples import furthest_design
from .step import Step
from .two_stage import UncertaintyAcquisition, best_uncertainty

# An expected deterioration this small, in standard deviations of the data, changes no answer.
_NEGLIGIBLE = 1e-5


def instructive_point(
    step: Step, make: UncertaintyAcquisition, design: Tensor
) -> tuple[Tensor, Tensor]:
    """The design and its best uncertainty, if they can teach something, or else the incumbent's.

    If neither can, the model is sure of itself, and only a simulation far from the others can
    show it to be wrong.
    """
    distinct = float(torch.dist(design, step.incumbent.design)) > 1e-2
    for choice in [design, step.incumbent.design][: 1 + distinct]:
        gain, uncertainty, is_promising = best_uncertainty(step, make, choice)
        if gain > _NEGLIGIBLE and is_promising:
            return choice, uncertainty
    design = furthest_design(step.data)
    return design, best_uncertainty(step, make, design).uncertainty
