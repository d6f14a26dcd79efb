"""A study's final surrogates, in the user's names and units."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from .._problem.checks import suggest
from .._problem.problem import input_bounds
from .._problem.requirements import requirements_of
from .._problem.values import checked_rows
from .._space.layout import Layout
from .._space.space import as_array, as_tensor
from .._study.study import Study, engine_of
from ..solvers import worst_case
from ..strategies._isolation import isolated
from ..strategies._models.fitted import Fitted, learnt_of, restore_moments, widths_of
from ..strategies._types import has_models
from ..surrogates._protocols import predictor_of
from .trust import trust

# A lighter search than the result's, which suits a grid. It also starts from the result's places.
_SCENARIOS, _STARTS, _STEPS = 64, 2, 12
_CHUNK = 4096  # designs times outputs in one search, which bounds memory
_DIRECTIONS = 120
_NO_VALUE = 1e100  # what `Space.exact` gives where a formula has none

TOO_FEW = "There are too few simulations to predict anything. Run more."


class Unavailable(ValueError):
    """The study has no model that can answer."""


class Prediction(NamedTuple):
    value: np.ndarray
    std: np.ndarray


class WorstCases(NamedTuple):
    objective: np.ndarray
    margins: dict[str, np.ndarray]


class Check(NamedTuple):
    simulated: np.ndarray
    predicted: np.ndarray
    std: np.ndarray
    trusted: bool
    verdict: str


class Predictions:
    """What the models behind `study.result(confidence=confidence)` predict, as NumPy arrays.

    It is a snapshot: later trials do not change it, and it does not change them. Its methods raise
    ValueError if there are too few simulations for a model, or the strategy hands out none.

    Args:
        study: The study.
        confidence: As for `Study.result`.

    Attributes:
        result: The study's result.
    """

    def __init__(self, study: Study, *, confidence: float | None = None) -> None:
        answer = engine_of(study).answer(confidence)
        self.result = engine_of(study).result(answer)
        self._answer, self._data = answer.found, answer.data
        self._space, self._problem = answer.data.space, study.problem

    def predict(self, inputs: Mapping[str, ArrayLike]) -> dict[str, Prediction]:
        """Each output's `value` and `std` at simulator inputs, given as arrays that broadcast.

        Fixed variables may be left out, and a category is given by its names. An exact output has
        a `std` of 0, and is NaN where its formula has no value.
        """
        variables = self._problem.design | self._problem.environment
        shape, rows = checked_rows(inputs, "`inputs`", variables, input_bounds(self._problem))
        with self._models() as fitted:
            points = self._space.encode(rows)
            mean, std = predictor_of(fitted.model).moments(points[None])
            values, stds = self._restored(fitted, mean, std * widths_of(fitted)[:, None])
            if columns := self._space.exact.columns:
                values[columns] = self._signs[columns] * self._exact(points).T
        return {
            name: Prediction(values[i].reshape(shape), stds[i].reshape(shape))
            for name, i in self._columns().items()
        }

    def worst_case(self, designs: Mapping[str, ArrayLike]) -> WorstCases:
        """The worst `objective`, and each limit's `margins` by name, at arrays of nominal designs.

        A margin is negative where the limit is broken, and allows nothing for the models' doubt.
        Fixed variables may be left out, and a design may lie between steps. Where a formula has no
        value, the objective is NaN, or the margin is minus infinity.
        """
        space, bounds = self._space, self._problem.design
        shape, rows = checked_rows(designs, "`designs`", bounds, bounds)
        with self._models() as fitted:
            parts = space.encode_designs(rows).split(_CHUNK // len(requirements_of(space.problem)))
            highest = np.hstack([self._highest(fitted, part) for part in parts])
        worst = highest.reshape(-1, *shape)
        margins: dict[str, np.ndarray] = {}
        for side, values in zip(requirements_of(space.problem), worst, strict=True):
            if side.limit is not None:
                margin = np.where(np.isnan(values), -np.inf, side.sign * side.limit - values)
                margins[side.name] = np.minimum(margins.get(side.name, np.inf), margin)
        return WorstCases(requirements_of(space.problem)[0].sign * worst[0], margins)

    def drivers(self) -> dict[str, dict[str, float]]:
        """For each of the result's worst cases, how far each uncertain input moves the output.

        That is the worst value, less the value with that input alone back at its centre. An
        environment variable that takes listed values or names is averaged over them instead.
        """
        with self._models():
            centre = self._built(self._answer.estimate.uncertainties[0] * 0)
            names = [name for name, slopes in self._slopes.items() if slopes.any()]
        worst = self.result.worst_case
        places = {name: np.array([[w.inputs[name]] for w in worst.values()]) for name in centre}
        before = self.predict(places)
        drivers: dict[str, dict[str, float]] = {output: {} for output in worst}
        for name in names:
            listed = getattr(self._problem.environment.get(name), "values", ())
            calm = listed if 0 < len(listed) <= _SCENARIOS else centre[name]
            after = self.predict(places | {name: calm})
            for i, output in enumerate(worst):
                drivers[output][name] = float(
                    (before[output].value - after[output].value)[i].mean()
                )
        return drivers

    def outline(self, x: str, y: str) -> np.ndarray:
        """`m x 2` points around all that the inputs `x` and `y` can be, at the result's design."""
        for name in (name for name in (x, y) if name not in self._problem.inputs):
            raise ValueError(f"There is no input {name!r}. {suggest(name, self._problem.inputs)}")
        variables = self._problem.design | self._problem.environment
        for name in (name for name in (x, y) if variables[name].names):
            raise ValueError(f"{name!r} is a category, which has no outline. Give two numbers.")
        slopes = np.array([self._slopes[x], self._slopes[y]], dtype=float)
        slopes /= np.abs(slopes).sum(1, keepdims=True).clip(1e-300)
        angles = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.25) / _DIRECTIONS
        # The nearest member of the set to a far point is its furthest in that direction.
        far = 1e12 * np.stack([np.cos(angles), np.sin(angles)], axis=1) @ slopes
        edge = map(self._built, self._space.uncertainty.project(as_tensor(far, self._space.device)))
        return np.array([(inputs[x], inputs[y]) for inputs in edge], dtype=float)

    def leave_one_out(self) -> dict[str, Check]:
        """For each output: the `simulated` values, each one `predicted` from the others, that
        prediction's `std`, whether the model is to be `trusted`, and a `verdict` in words. Exact
        outputs have no model, and are left out."""
        with self._models() as fitted:
            if self._space.exact.mask.all():
                return {}
            if (checked := predictor_of(fitted.model).leave_one_out()) is None:
                model = learnt_of(fitted.model)
                raise Unavailable(
                    f"A {type(model).__name__} has no leave-one-out check. "
                    "The built-in Kriging surrogate has."
                )
            errors, std = checked
            targets = fitted.transform(self._data.values).T
            simulated, _ = self._restored(fitted, targets, std)
            predicted, stds = self._restored(fitted, targets - errors, std)
        checks = {}
        for name, i in self._columns().items():
            if i not in self._space.exact.columns:
                arrays = simulated[i], predicted[i], stds[i]
                checks[name] = Check(*arrays, *trust(*arrays, self._space.dim))
        return checks

    @contextmanager
    def _models(self) -> Iterator[Fitted]:
        if not has_models(self._data):
            raise Unavailable(TOO_FEW)
        if self._answer.fitted is None:
            raise Unavailable("The study's strategy hands out no models to predict with.")
        with isolated(self._data):
            yield self._answer.fitted

    def _columns(self) -> dict[str, int]:
        names = [side.name for side in requirements_of(self._space.problem)]
        return {name: names.index(name) for name in names}

    def _restored(self, fitted: Fitted, mean: Tensor, std: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """`k x m` values and deviations, from the model's scale to the user's units and signs."""
        values, stds = (part.T.cpu().numpy() for part in restore_moments(fitted, mean.T, std.T))
        return self._signs * values, stds

    def _exact(self, points: Tensor) -> np.ndarray:
        """The `... x e` exact values. By way of the model's scale, one that lies on its limit
        could round to the wrong side."""
        values = as_array(self._space.exact.values(points))
        return np.where(values < _NO_VALUE, values, np.nan)

    def _highest(self, fitted: Fitted, designs: Tensor) -> np.ndarray:
        """The `k x n` worst values, on the scale of the observations."""
        region, outputs = self._space.uncertainty, fitted.outputs()
        guesses = self._answer.estimate.uncertainties[:, None, None].expand(-1, len(designs), 1, -1)
        scenarios = region.scenarios(_SCENARIOS, seed=0)
        found = worst_case(
            outputs, designs, region, scenarios, starts=_STARTS, steps=_STEPS, guesses=guesses
        )
        means = outputs.moments(designs[None], found.uncertainties)[0]
        highest = as_array(fitted.restore(means.T).T)
        for at, column in enumerate(self._space.exact.columns):
            points = self._space.inputs(designs, found.uncertainties[column])
            highest[column] = self._exact(points)[:, at]
        return highest

    def _built(self, uncertainty: Tensor) -> dict[str, Any]:
        return self._space.decode(self._answer.estimate.design, uncertainty)

    @cached_property
    def _signs(self) -> np.ndarray:
        return np.array([[side.sign] for side in requirements_of(self._problem)])

    @cached_property
    def _slopes(self) -> dict[str, np.ndarray]:
        """How far each input moves along each axis of the uncertainty, at the result's design."""
        layout, design = Layout(self._problem), as_array(self._answer.estimate.design)
        axes = np.eye(self._space.uncertainty.dim)
        up, down = (layout.built_values(design, ends) for ends in (axes, -axes))
        return {name: up[name] - down[name] for name in self._problem.inputs}
