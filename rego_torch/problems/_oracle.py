"""True worst cases of a cheap function, by dense sampling and a local polish.

This judges the package's solvers, so it shares no code with them, and it reads the error
sets from their public attributes alone.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, spatial, stats

from rego_torch import Ball, Box, Coupled, Ellipsoid, Problem

from ._benchmark import Function

SAMPLES = 1024
MAX_VERTEX_DIMENSIONS = 10  # beyond this, the vertices are a sample too
PEAKS = 6  # how many of the sample's local maxima are polished
STEP = 1e-6  # of central differences, in unit coordinates
ZOOMS = 32  # each halves the reach, which so ends near 1e-11


class Region(NamedTuple):
    """The box [-1, 1]^size, with each (start, stop) run of coordinates held to the unit ball."""

    size: int
    balls: tuple[tuple[int, int], ...]

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the region: (..., size) to the same shape."""
        nearest = np.clip(points, -1.0, 1.0)
        for start, stop in self.balls:
            part = points[..., start:stop]
            length = np.linalg.norm(part, axis=-1, keepdims=True)
            nearest[..., start:stop] = part / np.maximum(length, 1.0)
        return nearest


class Uncertainty:
    """A problem's errors and environment, as an affine map from a `Region` to inputs."""

    def __init__(self, problem: Problem) -> None:
        self.names = problem.inputs
        self.centre = dict.fromkeys(self.names, 0.0)
        self._axes: list[dict[str, float]] = []
        self._balls: list[tuple[int, int]] = []
        # The part of the centre, and the axes, that are shares of the nominal design.
        self._centre_share = dict.fromkeys(self.names, 0.0)
        relative: list[int] = []
        self._add_box(problem.environment, self.centre)
        for error in problem.error:
            first = len(self._axes)
            if isinstance(error, Box):
                centre = self._centre_share if error.relative else self.centre
                self._add_box(error.tolerances, centre)
            elif isinstance(error, Ball):
                self._add_ball(dict.fromkeys(error.on or problem.design, error.radius))
            elif isinstance(error, Ellipsoid):
                self._add_ball(error.semi_axes)
            elif isinstance(error, Coupled):
                self._axes.append(error.shifts)
            else:
                raise ValueError(f"The oracle does not know the error set {error!r}.")
            if error.relative:
                relative += range(first, len(self._axes))
        self.region = Region(len(self._axes), tuple(self._balls))
        is_share = np.isin(np.arange(len(self._axes)), relative)
        sizes = {n: np.array([axis.get(n, 0.0) for axis in self._axes]) for n in self.names}
        self._shifts = {name: size * ~is_share for name, size in sizes.items()}
        self._shares = {
            name: size * is_share
            for name, size in sizes.items()
            if size[is_share].any() or self._centre_share[name]
        }

    def inputs(
        self, design: Mapping[str, float | np.ndarray], points: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The simulator's inputs, each (...), at points (..., size) of the region."""
        inputs = {
            name: design.get(name, 0.0) + self.centre[name] + points @ self._shifts[name]
            for name in self.names
        }
        for name, shares in self._shares.items():
            inputs[name] += design[name] * (self._centre_share[name] + points @ shares)
        return inputs

    def _add_box(self, ranges: Mapping[str, tuple[float, float]], centre: dict[str, float]) -> None:
        for name, (lower, upper) in ranges.items():
            centre[name] += (lower + upper) / 2
            if upper > lower:
                self._axes.append({name: (upper - lower) / 2})

    def _add_ball(self, semi_axes: Mapping[str, float]) -> None:
        start = len(self._axes)
        self._axes += [{name: size} for name, size in semi_axes.items() if size > 0]
        if len(self._axes) > start + 1:
            self._balls.append((start, len(self._axes)))


def true_worst_case(
    problem: Problem, function: Function, design: Mapping[str, float]
) -> dict[str, float]:
    """Find the worst value of each output at a design, by searching a cheap function directly.

    Args:
        problem: Its errors and environment are what is searched.
        function: A vectorised simulator, from arrays by name to arrays by name.
        design: The nominal design, by name.

    Returns:
        By output, its worst value in its own sign. A two-sided limit gives the side with less
        margin. An objective that also has a limit gives its worst case as the objective.
    """
    objective, limits = assess(problem, function, design)
    return {problem.objective: objective} | {
        name: value for name, (_, value) in limits.items() if name != problem.objective
    }


def assess(
    problem: Problem, function: Function, design: Mapping[str, float]
) -> tuple[float, dict[str, tuple[float, float]]]:
    """The worst objective, and for each limited output its worst (excess over limit, value)."""
    if set(design) != set(problem.design):
        raise ValueError(
            f"The design names {list(design)}. Give a value for each of {list(problem.design)}."
        )
    if not np.isfinite(list(design.values())).all():
        raise ValueError(f"The design {dict(design)} is not finite. Give numbers.")
    cases = [Uncertainty(case) for case in _plain_cases(problem, design)]

    def extreme(name: str, sign: float) -> float:
        return sign * max(highest(case, name, sign) for case in cases)

    def highest(uncertainty: Uncertainty, name: str, sign: float) -> float:
        def height(points: np.ndarray) -> np.ndarray:
            output = function(uncertainty.inputs(design, points))[name]
            values = sign * np.broadcast_to(output, points.shape[:-1])
            if not np.isfinite(values).all():
                raise ValueError(f"{name!r} is not finite everywhere around {dict(design)}.")
            return values

        return float(height(maximiser(height, uncertainty.region)))

    limits = {}
    for name, pair in problem.constraints.items():
        sides = []
        for sign, limit in zip((-1.0, 1.0), pair, strict=True):
            if limit is not None:
                value = extreme(name, sign)
                sides.append((sign * (value - limit), value))
        limits[name] = max(sides)
    return extreme(problem.objective, 1.0 if problem.minimize else -1.0), limits


def _plain_cases(problem: Problem, design: Mapping[str, float]) -> Iterator[Problem]:
    """The problem at one design with absolute errors, once for each listed environment."""
    errors: list[Box | Ball | Ellipsoid | Coupled] = []
    for error in problem.error:
        size = design if error.relative else dict.fromkeys(design, 1.0)
        if isinstance(error, Box):
            ends = {n: [end * size[n] for end in pair] for n, pair in error.tolerances.items()}
            errors.append(Box({n: (min(pair), max(pair)) for n, pair in ends.items()}))
        elif isinstance(error, Ball):
            errors.append(Ellipsoid({n: abs(error.radius * size[n]) for n in error.on or design}))
        elif isinstance(error, Ellipsoid):
            errors.append(Ellipsoid({n: abs(a * size[n]) for n, a in error.semi_axes.items()}))
        elif isinstance(error, Coupled):
            errors.append(Coupled({n: shift * size[n] for n, shift in error.shifts.items()}))
    ranges = [
        [(value, value) for value in getattr(bounds, "values", [])] or [(bounds[0], bounds[1])]
        for bounds in problem.environment.values()
    ]
    fixed = {name: (value, value) for name, value in design.items()}
    for case in itertools.product(*ranges):
        environment = dict(zip(problem.environment, case, strict=True))
        yield Problem(fixed, environment=environment, error=errors, minimize=problem.objective)


Height = Callable[[np.ndarray], np.ndarray]


def maximiser(height: Height, region: Region) -> np.ndarray:
    """The point (size,) of the region at which `height`, from (..., size) to (...), peaks."""
    if region.size == 0:
        return np.zeros(0)
    points, neighbours = sample(region)
    values = height(points)
    scale = float(np.ptp(values))
    if scale == 0:
        return points[0]
    peaks = np.flatnonzero(values >= values[neighbours].max(axis=1))
    starts = points[peaks[np.argsort(-values[peaks])[:PEAKS]]]
    climbed = [_climb(height, region, start, scale) for start in starts]
    finalists = _zoom(height, region, np.concatenate([starts, climbed]))
    return finalists[height(finalists).argmax()]


@functools.lru_cache(maxsize=32)
def sample(region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, size) inside, on the faces and at the vertices, and each one's neighbours."""
    inside = 2 * stats.qmc.Sobol(region.size, seed=0).random(SAMPLES) - 1
    if region.size <= MAX_VERTEX_DIMENSIONS:
        vertices = np.array(list(itertools.product((-1.0, 1.0), repeat=region.size)))
    else:
        vertices = np.sign(inside)
    # Projecting a stretched copy puts its outer points on faces, edges and spheres.
    points = region.project(np.concatenate([inside, 2 * inside, vertices]))
    points = np.unique(points, axis=0)
    _, neighbours = spatial.KDTree(points).query(points, k=4 * region.size + 3)
    return points, neighbours


def _climb(height: Height, region: Region, start: np.ndarray, scale: float) -> np.ndarray:
    steps = STEP * np.eye(region.size)

    def depth(point: np.ndarray) -> tuple[float, np.ndarray]:
        # Differences stay in the box, as a function need not be defined outside it.
        above, below = np.minimum(point + steps, 1.0), np.maximum(point - steps, -1.0)
        values = -height(np.vstack([point, above, below])) / scale
        rise = values[1 : region.size + 1] - values[region.size + 1 :]
        return values[0], rise / (above - below).diagonal()

    members = np.zeros((len(region.balls), region.size))
    for row, (first, stop) in zip(members, region.balls, strict=True):
        row[first:stop] = 1.0
    inside = {
        "type": "ineq",
        "fun": lambda point: 1 - members @ point**2,
        "jac": lambda point: -2 * members * point,
    }
    found = optimize.minimize(
        depth,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-1.0, 1.0)] * region.size,
        constraints=[inside] if region.balls else [],
        options={"ftol": 1e-14, "maxiter": 100},
    )
    return region.project(found.x)


def _zoom(height: Height, region: Region, points: np.ndarray) -> np.ndarray:
    """Improve points (k, size) in shrinking clouds, which works at kinks, where gradients fail."""
    generator = np.random.default_rng(0)
    for level in range(ZOOMS):
        moves = generator.uniform(-1, 1, (32, region.size)) * 0.05 * 0.5**level
        moves[0] = 0.0
        clouds = region.project(points[:, None] + moves)
        points = clouds[np.arange(len(points)), height(clouds).argmax(axis=1)]
    return points
