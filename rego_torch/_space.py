"""Names and units to tensors, and back."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from ._problem import Problem
from .solvers import Region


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
        self._sides = problem._sides()
        self.limits = self._tensor([s.sign * s.limit for s in self._sides if s.limit is not None])

        names = problem.inputs
        self._nominal = np.array([*problem.design.values(), *problem.environment.values()]).T
        self._built = np.array(list(problem._input_bounds().values())).T
        half = np.diff(self._nominal, axis=0)[0] / 2
        self._free = [i for i in range(len(problem.design)) if half[i] > 0]
        self._varied = np.flatnonzero(self._built[1] > self._built[0])
        self.names = tuple(names[i] for i in self._varied)
        self.dim = len(self.names)
        if self.dim == 0:
            raise ValueError("Every variable is fixed by equal bounds. Give one of them a range.")

        # In the user's units, inputs = nominal centre + offset + x @ by_design + u @ by_error.
        self._offset = np.zeros(len(names))
        axes: list[np.ndarray] = []
        balls = []
        for image in problem._images():
            self._offset += [image.centre.get(name, 0.0) for name in names]
            rows = [np.array([axis.get(name, 0.0) for name in names]) for axis in image.axes]
            rows = [row for row in rows if row[self._varied].any()]
            if image.ball:
                balls.append(range(len(axes), len(axes) + len(rows)))
            axes += rows
        self._separable = not axes
        axes += [np.diag(half)[i] for i in self._varied if i >= len(problem.design)]
        self._by_design = np.diag(half)[self._free]
        self._by_uncertainty = np.array(axes).reshape(len(axes), len(names))
        self.design = Region(len(self._free), device=self.device)
        self.uncertainty = Region(len(axes), balls, device=self.device)

        width = np.diff(self._built[:, self._varied], axis=0)[0]
        self._design_map = self._tensor(self._by_design[:, self._varied] / width)
        self._uncertainty_map = self._tensor(self._by_uncertainty[:, self._varied] / width)
        self._is_design = self._design_map.any(0)

    def inputs(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        """`... x d` model inputs, for `... x dx` designs and `... x du` uncertainties."""
        return (designs @ self._design_map + 0.5) + uncertainties @ self._uncertainty_map

    def encode(self, inputs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x d` model inputs, for simulator inputs by name."""
        lower, upper = self._built[:, self._varied]
        rows = np.array([[row[name] for name in self.names] for row in inputs])
        return self._tensor((rows.reshape(-1, self.dim) - lower) / (upper - lower))

    def values(self, outputs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x k` values, for simulator outputs by name."""
        rows = [[side.sign * row[side.name] for side in self._sides] for row in outputs]
        return self._tensor(rows).reshape(-1, len(self._sides))

    def decode_design(self, design: Tensor) -> dict[str, float]:
        """The nominal design by name, for a `dx` tensor."""
        return dict(zip(self.problem.design, self._centre(design).tolist(), strict=False))

    def decode(self, design: Tensor, uncertainty: Tensor) -> dict[str, float]:
        """The simulator inputs by name, for a `dx` design and a `du` uncertainty."""
        shift = self._offset + uncertainty.detach().cpu().numpy() @ self._by_uncertainty
        built = (self._centre(design) + shift).clip(*self._built)
        return dict(zip(self.problem.inputs, built.tolist(), strict=True))

    def encode_designs(self, designs: Sequence[Mapping[str, float]]) -> Tensor:
        """`n x dx` designs, for nominal designs by name."""
        lower, upper = self._nominal[:, self._free]
        names = [self.problem.inputs[i] for i in self._free]
        rows = np.array([[row[name] for name in names] for row in designs])
        return self._tensor(
            2 * (rows.reshape(len(designs), len(names)) - lower) / (upper - lower) - 1
        )

    def _nearest_designs(self, inputs: Tensor) -> Tensor:
        """The designs that, with no error, come closest to `n x d` model inputs."""
        return self.design.project((inputs - 0.5) @ torch.linalg.pinv(self._design_map))

    def _nearest_uncertainties(self, design: Tensor, inputs: Tensor) -> Tensor:
        """Uncertainties that bring one design close to each of `n x d` model inputs."""
        rest = inputs - 0.5 - design @ self._design_map
        return self.uncertainty.project(rest @ torch.linalg.pinv(self._uncertainty_map))

    def _centre(self, design: Tensor) -> np.ndarray:
        share = np.full(len(self.problem.inputs), 0.5)
        share[self._free] = (design.detach().cpu().numpy() + 1) / 2
        lower, upper = self._nominal
        return np.where(share >= 1, upper, lower + share * (upper - lower)).clip(lower, upper)

    @torch.inference_mode(False)
    def _tensor(self, data: object) -> Tensor:
        return torch.as_tensor(data, dtype=torch.float64, device=self.device)
