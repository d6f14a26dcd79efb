"""Which simulator inputs vary, how errors move them, and their values at given coordinates."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from .._problem.problem import Problem, error_images, input_bounds
from .._problem.steps import multiples
from .._problem.variables import as_variable, is_switch


class Layout:
    """A problem as NumPy arrays, each with a column for every simulator input.

    Attributes:
        nominal: The `2 x inputs` bounds before any error.
        built: The same with the errors added.
        free, conditions: The columns of the design and environment variables that have a range.
        varied: The columns that a range or an error moves.
        sources: The column that each model input comes from. A category gives one for each of its
            names, which is 1 or 0. Everywhere else it is the index of its name.
        centres, axes: An error is `centres + u @ axes`. Row 0 of each is absolute, and row 1 is
            relative to the nominal value.
        moved: In the same two rows, which columns have such an error.
        balls: The groups of error coordinates that lie in a unit ball.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, n_design = problem, len(problem.design)
        # A problem that was edited in place may hold plain tuples.
        self.variables = [
            as_variable(v, n) for n, v in (problem.design | problem.environment).items()
        ]
        self.log = np.array([variable.logarithmic for variable in self.variables])
        self.nominal = np.array(self.variables, dtype=float).T
        self.built = np.array(list(input_bounds(problem).values()), dtype=float).T
        ranged = np.flatnonzero(self.nominal[1] > self.nominal[0])
        self.free, self.conditions = ranged[ranged < n_design], ranged[ranged >= n_design]
        self.varied = np.flatnonzero(self.built[1] > self.built[0])
        if len(self.varied) == 0:
            raise ValueError("Every variable is fixed by equal bounds. Give one of them a range.")

        self.sources = [i for i in self.varied.tolist() for _ in self.variables[i].names or [0]]

        names = problem.inputs
        self._stepped = {
            names.index(name): multiples(self.variables[names.index(name)], step, name)
            for name, step in problem.steps.items()
        }
        self.centres, axes, owners = _errors_of(problem)
        self._moving = axes[..., self.varied].any((0, 2))
        self.axes, owners = axes[:, self._moving], owners[self._moving]
        self.n_errors, self.moved = len(owners), self.axes.any(1) | (self.centres != 0)
        self.balls = [
            range(*np.searchsorted(owners, [i, i + 1]))
            for i, image in enumerate(error_images(problem))
            if image.ball
        ]

    def resized(self, problem: Problem) -> Self:
        """The same coordinates and bounds, for a problem with other limits or half-widths."""
        layout = copy(self)
        layout.problem, layout.axes = problem, _errors_of(problem)[1][:, self._moving]
        return layout

    def nominal_values(self, designs: np.ndarray, uncertainties: np.ndarray) -> np.ndarray:
        """The design and the environment in the user's units, before any error."""
        batch = np.broadcast_shapes(designs.shape[:-1], uncertainties.shape[:-1])
        share = np.full((*batch, len(self.variables)), 0.5)
        share[..., self.free] = (designs + 1) / 2
        share[..., self.conditions] = (uncertainties[..., self.n_errors :] + 1) / 2
        lower, upper = self.scaled(self.nominal)
        values = lower + share * (upper - lower)
        values[..., self.log] = np.exp(values[..., self.log])
        on_bounds = [share <= 1e-10, share >= 1 - 1e-10]  # solvers stop just short of them
        values = np.select(on_bounds, self.nominal, values).clip(*self.nominal)
        for i, variable in enumerate(self.variables):
            if variable.levels:
                values[..., i] = _nearest(variable.levels, values[..., i])
            if i in self._stepped:  # a design that is given may lie between two steps
                near, given = _nearest(self._stepped[i], values[..., i]), values[..., i]
                is_on = np.abs(near - given) <= 1e-9 * (variable.upper - variable.lower)
                values[..., i] = np.where(is_on, near, given)
        return values

    def built_values(self, designs: np.ndarray, uncertainties: np.ndarray) -> dict[str, np.ndarray]:
        """The simulator inputs by name, for `... x dx` and `... x du` arrays that broadcast."""
        nominal = self.nominal_values(designs, uncertainties)
        errors = uncertainties[..., : self.n_errors]
        absolute, relative = (c + errors @ a for c, a in zip(self.centres, self.axes, strict=True))
        built = (nominal + (absolute + nominal * relative)).clip(*self.built)
        return dict(zip(self.problem.inputs, np.moveaxis(built, -1, 0), strict=True))

    def allowed(self, column: int) -> Sequence[float]:
        """The values that the search gives a variable. Empty for a continuous one."""
        return self._stepped.get(column) or self.variables[column].levels

    def typed(self, column: int, value: float) -> Any:
        """The value as a name, a bool or an int, if the variable's own values are."""
        if names := self.variables[column].names:
            return names[round(value)]
        if is_switch(self.variables[column]):
            return bool(round(value))
        listed = self.variables[column].levels
        whole = listed and value.is_integer() and isinstance(listed[listed.index(int(value))], int)
        return int(value) if whole else value

    def levels(self, columns: np.ndarray, first: int = 0) -> dict[int, list[float]]:
        """The coordinates that the discrete ones of these columns take, numbered from `first`."""
        levels = {}
        for coordinate, column in enumerate(columns, start=first):
            if listed := self.allowed(column):
                scale = np.log if self.log[column] else np.asarray
                lower, upper = scale(self.nominal[:, column])
                shares = (scale(listed) - lower) / (upper - lower)
                levels[coordinate] = (2 * shares - 1).tolist()
        return levels

    def unordered(self, columns: np.ndarray, first: int = 0) -> list[int]:
        """The coordinates of the categories among these columns, numbered from `first`."""
        return [at for at, i in enumerate(columns, start=first) if self.variables[i].names]

    def shares(
        self, rows: Sequence[Mapping[str, Any]], bounds: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """How far along their `bounds` the named values are, in the given columns."""
        names = [(self.problem.inputs[i], self.variables[i].names) for i in columns]
        table = np.array(
            [[own.index(row[n]) if own else row[n] for n, own in names] for row in rows],
            dtype=float,
        )
        table = self.scaled(table.reshape(len(rows), len(names)), columns)
        lower, upper = self.scaled(bounds)[:, columns]
        return (table - lower) / (upper - lower)

    def scaled(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The values, with the logarithm of each that is of a logarithmic variable."""
        log, scaled = self.log[columns], values.copy()
        scaled[..., log] = np.log(values[..., log])
        return scaled


def _errors_of(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`centres` and `axes`, even those that move nothing, and the error set of each axis."""
    names, axes, owners = problem.inputs, [], []
    centres = np.zeros((2, len(names)))
    for i, (error, image) in enumerate(zip(problem.error, error_images(problem), strict=True)):
        kind = np.eye(2)[int(error.relative), :, None]
        centres += kind * [image.centre.get(name, 0.0) for name in names]
        axes += [kind * [axis.get(name, 0.0) for name in names] for axis in image.axes]
        owners += [i] * len(image.axes)
    stacked = np.array(axes).reshape(len(axes), 2, len(names)).swapaxes(0, 1)
    return centres, stacked, np.array(owners, dtype=int)


def _nearest(listed: Sequence[float], values: np.ndarray) -> np.ndarray:
    levels = np.asarray(listed)
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
