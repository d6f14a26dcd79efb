"""Reasons for a search to stop before its budget is spent. Each gives a notice, or None."""

from ..._records.notice import Notice
from .._types import summary_of
from .step import Step


def little_to_gain(step: Step, acquisition: float, least: float | None) -> Notice | None:
    """The highest design acquisition is below `least`: the paper's section 4.3."""
    if least is None or not step.incumbent.feasible or acquisition >= least:
        return None
    return Notice("acquisition", f"the acquisition fell below {least:g}")


def settled(step: Step, patience: int | None, tolerance: float) -> Notice | None:
    """The incumbent's worst objective has not moved for `patience` iterations: section 4.3."""
    values = step.data.history.values
    if patience is None or len(values) < patience:
        return None
    recent = values[-patience:].tolist()
    if max(recent) - min(recent) <= tolerance * summary_of(step.data).spreads[0]:
        return Notice("settled", f"the best design did not change in {patience} iterations")
    return None
