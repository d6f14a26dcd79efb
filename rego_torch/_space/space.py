"""Names and units to tensors, and back."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from .._problem.outputs import sides_of
from .._problem.problem import Problem, error_images, input_bounds
from .._problem.variables import Log
from ..solvers import Region

SAME_INPUT = 1e-6  # model inputs this close count as one point


def distances(points: Tensor, others: Tensor) -> Tensor:
    """`m x n` distances from exact differences, since the fast formula blurs small ones."""
    return torch.cdist(points, others, compute_mode="donot_use_mm_for_euclid_dist")


class Space:
    """A problem in the coordinates that models and solvers use, in float64 on one device.

    Attributes:
        design: The `Region` of designs, `dx` coordinates in [-1, 1]. Fixed variables have none.
        uncertainty: The `Region` of errors and then environments, `du` coordinates.
        dim: The number `d` of model inputs: the simulator inputs that vary, each in [0, 1].
        names: Their names.
        limits: Column 0 of the values is the objective. Each later one is a side of a
            constraint, and holds where it is at most its entry here. Lower is always better.
    """

    @torch.inference_mode(False)  # solvers differentiate through these tensors
    def __init__(self, problem: Problem, device: torch.device | str = "cpu") -> None:
        self.problem = problem
        self.device = torch.device(device)
        self._sides = sides_of(problem)
        self.limits = self._tensor([s.sign * s.limit for s in self._sides if s.limit is not None])

        # Arrays below have a column for each simulator input.
        names, n_design = problem.inputs, len(problem.design)
        self._variables = [*problem.design.values(), *problem.environment.values()]
        self._log = np.array([isinstance(variable, Log) for variable in self._variables])
        self._nominal = np.array(self._variables, dtype=float).T
        self._built = np.array(list(input_bounds(problem).values()), dtype=float).T
        ranged = np.flatnonzero(self._nominal[1] > self._nominal[0])
        self._free, self._conditions = ranged[ranged < n_design], ranged[ranged >= n_design]
        self._varied = np.flatnonzero(self._built[1] > self._built[0])
        self.names = tuple(names[i] for i in self._varied)
        self.dim = len(self.names)
        if self.dim == 0:
            raise ValueError("Every variable is fixed by equal bounds. Give one of them a range.")

        balls = self._read_errors()
        n_errors = self._axes.shape[1]
        self.design = Region(len(self._free), levels=self._levels(self._free), device=self.device)
        self.uncertainty = Region(
            n_errors + len(self._conditions),
            balls,
            levels=self._levels(self._conditions, first=n_errors),
            device=self.device,
        )
        self._separable = n_errors == 0
        self._map_inputs()

    def inputs(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        """`... x d` model inputs, for `... x dx` designs and `... x du` uncertainties."""
        affine = (designs @ self._design_map + 0.5) + uncertainties @ self._uncertainty_map
        return affine if self._curve is None else self._curve(designs, uncertainties, affine)

    def encode(self, inputs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x d` model inputs, for simulator inputs by name."""
        return self._tensor(self._shares(inputs, self._built, self._varied))

    def encode_designs(self, designs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x dx` designs, for nominal designs by name."""
        return self._tensor(2 * self._shares(designs, self._nominal, self._free) - 1)

    def values(self, outputs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x k` values, for simulator outputs by name."""
        rows = [[side.sign * row[side.name] for side in self._sides] for row in outputs]
        return self._tensor(rows).reshape(-1, len(self._sides))

    def decode_design(self, design: Tensor) -> dict[str, float]:
        """The nominal design by name, for a `dx` tensor."""
        row = self._nominal_values(design, design.new_zeros(self.uncertainty.dim)).tolist()
        return {name: self._typed(i, row[i]) for i, name in enumerate(self.problem.design)}

    def decode(self, design: Tensor, uncertainty: Tensor) -> dict[str, float]:
        """The simulator inputs by name, for a `dx` design and a `du` uncertainty."""
        exact = np.abs(self._axes).sum((0, 1)) + np.abs(self._centres).sum(0) == 0
        return {
            name: self._typed(i, float(value)) if exact[i] else float(value)
            for i, (name, value) in enumerate(self._decode_many(design, uncertainty).items())
        }

    def _decode_many(self, designs: Tensor, uncertainties: Tensor) -> dict[str, np.ndarray]:
        """Arrays of simulator inputs by name, for `... x dx` and `... x du` that broadcast."""
        nominal = self._nominal_values(designs, uncertainties)
        errors = uncertainties.detach().cpu().numpy()[..., : self._axes.shape[1]]
        absolute, relative = (
            c + errors @ a for c, a in zip(self._centres, self._axes, strict=True)
        )
        built = (nominal + (absolute + nominal * relative)).clip(*self._built)
        return dict(zip(self.problem.inputs, np.moveaxis(built, -1, 0), strict=True))

    @property
    def _size(self) -> float:
        """How many different inputs there are."""
        regions = self.design, self.uncertainty
        if any(len(region._levels) < region.dim for region in regions):
            return math.inf
        return math.prod(len(levels) for region in regions for levels in region._levels.values())

    def _read_errors(self) -> list[range]:
        """An error is `centres + u @ axes`; row 0 of each is absolute and row 1 is relative."""
        names = self.problem.inputs
        self._centres = np.zeros((2, len(names)))
        axes: list[np.ndarray] = []
        balls = []
        for error, image in zip(self.problem.error, error_images(self.problem), strict=True):
            kind = np.eye(2)[int(error.relative), :, None]
            self._centres += kind * [image.centre.get(name, 0.0) for name in names]
            rows = [kind * [axis.get(name, 0.0) for name in names] for axis in image.axes]
            rows = [row for row in rows if row[:, self._varied].any()]
            if image.ball:
                balls.append(range(len(axes), len(axes) + len(rows)))
            axes += rows
        self._axes = np.array(axes).reshape(len(axes), 2, len(names)).swapaxes(0, 1)
        return balls

    def _map_inputs(self) -> None:
        """Model inputs are affine in the coordinates, but for those with a relative error or
        a logarithm of a sum, which `_curve` takes over."""
        varied, n_errors = self._varied, self._axes.shape[1]
        half = np.diag(np.diff(self._scaled(self._nominal), axis=0)[0] / 2)
        width = np.diff(self._scaled(self._built), axis=0)[0][varied]
        by_uncertainty = np.concatenate([self._axes[0], half[self._conditions]])
        self._design_map = self._tensor(half[self._free][:, varied] / width)
        self._uncertainty_map = self._tensor(by_uncertainty[:, varied] / width)
        self._is_design = self._design_map.any(0)

        moved = self._axes.any(1) | (self._centres != 0)
        curved = (moved[1] | (moved[0] & self._log))[varied]
        self._curve: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None
        if not curved.any():
            return
        self._separable = False
        mask, log = self._tensor(curved) > 0, self._tensor(self._log[varied]) > 0
        middle = self._tensor(self._scaled(self._nominal).mean(0)[varied])
        lowest, width = self._tensor(self._scaled(self._built)[0, varied]), self._tensor(width)
        centres, axes = (
            self._tensor(self._centres[:, varied]),
            self._tensor(self._axes[..., varied]),
        )

        def curve(designs: Tensor, uncertainties: Tensor, affine: Tensor) -> Tensor:
            scaled = middle + designs @ self._design_map * width
            nominal = torch.where(log, (scaled * log).exp(), scaled)
            errors = uncertainties[..., :n_errors]
            built = nominal * (1 + centres[1] + errors @ axes[1]) + centres[0] + errors @ axes[0]
            scaled = torch.where(log, built.clamp_min(1e-300).log(), built)
            return torch.where(mask, (scaled - lowest) / width, affine)

        self._curve = curve

    def _nearest_designs(self, inputs: Tensor) -> Tensor:
        """The designs that, with no error, come closest to `n x d` model inputs."""
        none = inputs.new_zeros(self.uncertainty.dim)
        return self._invert(lambda designs: self.inputs(designs, none), self.design, inputs)

    def _nearest_uncertainties(self, design: Tensor, inputs: Tensor) -> Tensor:
        """Uncertainties that bring one design close to each of `n x d` model inputs."""
        return self._invert(lambda places: self.inputs(design, places), self.uncertainty, inputs)

    def _invert(
        self, forward: Callable[[Tensor], Tensor], region: Region, targets: Tensor
    ) -> Tensor:
        ends = torch.eye(region.dim, dtype=targets.dtype, device=targets.device)
        inverse = torch.linalg.pinv((forward(ends) - forward(-ends)) / 2)
        points = targets.new_zeros(len(targets), region.dim)
        for _ in range(1 if self._curve is None else 8):
            points = region.project(points + (targets - forward(points)) @ inverse)
        return points

    def _nominal_values(self, designs: Tensor, uncertainties: Tensor) -> np.ndarray:
        """The design and the environment in the user's units, before any error."""
        batch = torch.broadcast_shapes(designs.shape[:-1], uncertainties.shape[:-1])
        share = np.full((*batch, len(self._variables)), 0.5)
        share[..., self._free] = (designs.detach().cpu().numpy() + 1) / 2
        conditions = uncertainties.detach().cpu().numpy()[..., self._axes.shape[1] :]
        share[..., self._conditions] = (conditions + 1) / 2
        lower, upper = self._scaled(self._nominal)
        values = lower + share * (upper - lower)
        values[..., self._log] = np.exp(values[..., self._log])
        values = np.select([share <= 0, share >= 1], self._nominal, values).clip(*self._nominal)
        for i, variable in enumerate(self._variables):
            if listed := getattr(variable, "values", None):
                levels = np.asarray(listed)
                values[..., i] = levels[
                    np.searchsorted((levels[1:] + levels[:-1]) / 2, values[..., i])
                ]
        return values

    def _typed(self, column: int, value: float) -> float:
        """An int where the variable's own values are."""
        listed = getattr(self._variables[column], "values", None)
        whole = listed and value.is_integer() and isinstance(listed[listed.index(int(value))], int)
        return int(value) if whole else value

    def _levels(self, columns: np.ndarray, first: int = 0) -> dict[int, list[float]]:
        levels = {}
        for coordinate, column in enumerate(columns, start=first):
            if listed := getattr(self._variables[column], "values", None):
                lower, upper = self._nominal[:, column]
                levels[coordinate] = (
                    2 * (np.asarray(listed) - lower) / (upper - lower) - 1
                ).tolist()
        return levels

    def _shares(
        self, rows: Sequence[Mapping[str, float]], bounds: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """How far along their `bounds` the named values are, in the given columns."""
        names = [self.problem.inputs[i] for i in columns]
        table = np.array([[row[name] for name in names] for row in rows], dtype=float)
        table = self._scaled(table.reshape(len(rows), len(names)), columns)
        lower, upper = self._scaled(bounds)[:, columns]
        return (table - lower) / (upper - lower)

    def _scaled(self, values: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        log, scaled = self._log[columns], values.copy()
        scaled[..., log] = np.log(values[..., log])
        return scaled

    @torch.inference_mode(False)
    def _tensor(self, data: object) -> Tensor:
        return torch.as_tensor(data, dtype=torch.float64, device=self.device)
