"""One dial for how hard every search works."""

from ..solvers import Effort
from ._types import Observations

GLANCE, ITERATION, _MOST = 0.5, 1.0, 8.0
# A prediction passes over every input of every simulation, for each value. Beyond this many
# numbers the level of an answer falls, so that its time stays about the same.
_SMALL = 5000


def effort_at(level: float = ITERATION) -> Effort:
    """Screening grows with the level, and each dimension of refining with its root."""
    root = level**0.5
    return Effort(
        designs=round(128 * level),
        scenarios=round(16 + 32 * level),
        refined=round(2 * root),
        rounds=round(3 * root),
        starts=round(4 * min(root, level)),
        steps=round(6 * root),
        tolerance=1e-5 / level,
        slack=1e-3,  # a claim has the last word on feasibility, so the solver need not be strict
    )


def answer_level(data: Observations) -> float:
    """The level for a result. Few coordinates need less, unless levels or formulas may hide the
    best design from a gradient."""
    space, size = data.space, data.inputs.numel() * data.values.shape[1]
    is_smooth = not (space.design.levels or space.exact.columns)
    needed = max(space.design.dim + space.uncertainty.dim, 2) if is_smooth else _MOST
    return max(min(_MOST * _SMALL // max(size, 1), needed, _MOST), ITERATION)
