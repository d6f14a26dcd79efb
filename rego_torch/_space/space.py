"""Names and units to tensors, and back."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from .._problem.problem import Problem
from .._problem.requirements import requirements_of
from ..solvers import Region
from ..solvers._constants import constant
from .exact import Exact
from .layout import Layout

T = TypeVar("T")


class Space:
    """A problem in the coordinates that models and solvers use, in float64 on one device.

    Args:
        problem: The problem, which is kept as an attribute.
        device: Where its tensors live.

    Attributes:
        design: The `Region` of designs, `dx` coordinates in [-1, 1]. Fixed variables have none.
        uncertainty: The `Region` of errors and then environments, `du` coordinates.
        dim: The number `d` of model inputs: the simulator inputs that vary, each in [0, 1]. A
            category has one for each of its names, which is 1 or 0.
        names: Their names, such as "width" or "metal=steel".
        exact: The values that are formulas of the inputs alone. `exact.mask` marks them.
        origins: Where each is 0 in the user's units, as `d` model inputs. A `Log` variable has NaN.
        limits: Column 0 of the values is the objective. Each later one is a side of a
            constraint, and holds where it is at most its entry here. Lower is always better.

    Raises:
        ValueError: If no input varies.

    Example:
        >>> space = Space(Problem({"x": (0, 4)}, environment={"load": (1, 2)}, minimize="f"))
        >>> design = space.encode_designs([{"x": 3}])[0]
        >>> space.decode(design, space.uncertainty.bounds[1])
        {'x': 3.0, 'load': 2.0}
    """

    _batch_state: Any = None  # the studies of a batch share it

    @torch.inference_mode(False)  # solvers differentiate through these tensors
    def __init__(self, problem: Problem, device: torch.device | str = "cpu") -> None:
        self.problem, self.device = problem, torch.device(device)
        self._sides = requirements_of(problem)
        self._layout = layout = Layout(problem)
        self.names = tuple(
            problem.inputs[i] + f"={label}" * bool(label)
            for i in layout.varied
            for label in layout.variables[i].names or [""]
        )
        self.dim = len(self.names)
        self.exact = Exact(layout, self._tensor)
        self.design = Region(
            len(layout.free),
            levels=layout.levels(layout.free),
            unordered=layout.unordered(layout.free),
            device=device,
        )
        self.uncertainty = Region(
            layout.n_errors + len(layout.conditions),
            layout.balls,
            levels=layout.levels(layout.conditions, first=layout.n_errors),
            unordered=layout.unordered(layout.conditions, first=layout.n_errors),
            device=device,
        )
        self._sources = self._tensor(np.searchsorted(layout.varied, layout.sources)).long()
        counts = [len(layout.variables[i].names) for i in layout.sources]
        indices = [at - layout.sources.index(i) for at, i in enumerate(layout.sources)]
        self._categories = self._tensor([counts, indices]) if any(counts) else None
        self._set_sizes()

    def _set_sizes(self) -> None:
        """The limits, and the maps from coordinates to model inputs and back."""
        layout = self._layout
        self.limits = self._tensor([s.sign * s.limit for s in self._sides if s.limit is not None])
        varied, nominal, built = layout.varied, *map(layout.scaled, (layout.nominal, layout.built))
        half, width = np.diag((nominal[1] - nominal[0]) / 2), (built[1] - built[0])[varied]
        by_uncertainty = np.concatenate([layout.axes[0], half[layout.conditions]])
        has_none = layout.log | [bool(variable.names) for variable in layout.variables]
        origins = np.where(has_none, np.nan, -built[0])[varied] / width
        self.origins = self._tensor(origins)[self._sources]
        self._design_map = self._tensor(half[layout.free][:, varied] / width)
        self._uncertainty_map = self._tensor(by_uncertainty[:, varied] / width)
        # An input is affine in the coordinates, unless its error is relative or its scale is not.
        curved = layout.moved[1] | (layout.moved[0] & layout.log)
        arrays = curved, layout.log, nominal.mean(0), built[0], built[1] - built[0]
        arrays_by_input = [a[..., varied] for a in (*arrays, layout.centres, layout.axes)]
        self._curve = list(map(self._tensor, arrays_by_input)) if curved[varied].any() else None
        middle, none = (self.limits.new_zeros(own.dim) for own in (self.design, self.uncertainty))
        self._inverses = (
            inverse_of(lambda designs: self.inputs(designs, none), self.design),
            inverse_of(partial(self.inputs, middle), self.uncertainty),
        )

    def inputs(self, designs: Tensor, uncertainties: Tensor) -> Tensor:
        """The `... x d` model inputs at `... x dx` designs and `... x du` uncertainties.

        The leading dimensions of `designs` and `uncertainties` broadcast. It is differentiable.
        """
        shift = designs @ self._design_map
        affine = (shift + 0.5) + uncertainties @ self._uncertainty_map
        if self._curve is None:
            return self._one_hot(affine)
        curved, log, middle, lowest, width, centres, axes = self._curve
        scaled, errors = middle + shift * width, uncertainties[..., : axes.shape[1]]
        nominal = torch.where(log > 0, (scaled * log).exp(), scaled)
        built = nominal * (1 + centres[1] + errors @ axes[1]) + centres[0] + errors @ axes[0]
        scaled = torch.where(log > 0, built.clamp_min(1e-300).log(), built)
        return self._one_hot(torch.where(curved > 0, (scaled - lowest) / width, affine))

    def encode(self, inputs: Sequence[Mapping[str, Any]]) -> Tensor:
        """The `n x d` model inputs, for `n` dicts of simulator inputs."""
        shares = self._layout.shares(inputs, self._layout.built, self._layout.varied)
        return self._one_hot(self._tensor(shares))

    def encode_designs(self, designs: Sequence[Mapping[str, Any]]) -> Tensor:
        """The `n x dx` designs, for `n` dicts of nominal values."""
        shares = self._layout.shares(designs, self._layout.nominal, self._layout.free)
        return as_tensor(2 * shares - 1, self.device)

    def values(self, outputs: Sequence[Mapping[str, float]]) -> Tensor:
        """The `n x k` values, for `n` dicts of simulator outputs."""
        rows = [[side.sign * row[side.name] for side in self._sides] for row in outputs]
        return as_tensor(np.reshape(rows, (-1, len(self._sides))), self.device)

    def decode_design(self, design: Tensor | np.ndarray) -> dict[str, Any]:
        """The nominal values by name, for a `dx` design."""
        layout = self._layout
        row = layout.nominal_values(as_array(design), np.zeros(self.uncertainty.dim)).tolist()
        return {name: layout.typed(i, row[i]) for i, name in enumerate(self.problem.design)}

    def decode(
        self, design: Tensor | np.ndarray, uncertainty: Tensor | np.ndarray
    ) -> dict[str, Any]:
        """The simulator inputs by name, for a `dx` `design` and a `du` `uncertainty`."""
        layout = self._layout
        exact = np.abs(layout.axes).sum((0, 1)) + np.abs(layout.centres).sum(0) == 0
        built = layout.built_values(as_array(design), as_array(uncertainty))
        return {
            name: layout.typed(i, float(value)) if exact[i] else float(value)
            for i, (name, value) in enumerate(built.items())
        }

    def _one_hot(self, shares: Tensor) -> Tensor:
        """Model inputs, from one share for each simulator input that varies."""
        if self._categories is None:
            return shares
        shares, (counts, indices) = shares[..., self._sources], self._categories
        return torch.where(counts > 0, (shares.detach() * (counts - 1)).round() == indices, shares)

    def _tensor(self, data: object) -> Tensor:
        return as_tensor(data, self.device)


def inverse_of(forward: Callable[[Tensor], Tensor], region: Region) -> Tensor:
    """The matrix that takes a change of the model inputs back to one of the coordinates."""
    ends = torch.eye(region.dim, dtype=torch.float64, device=region.device)
    return torch.linalg.pinv((forward(ends) - forward(-ends)) / 2)


def kept_on(space: Space, make: Callable[..., T], *arguments: Hashable) -> T:
    """What `make(space, *arguments)` returns. It is made once, and lasts as long as the space."""
    kept, key = vars(space).setdefault("_kept", {}), (make, *arguments)
    if key not in kept:
        kept[key] = make(space, *arguments)
    return kept[key]


def as_tensor(data: Any, device: torch.device) -> Tensor:
    """Numbers as a float64 tensor on the device."""
    return data.to(device, torch.float64) if isinstance(data, Tensor) else constant(data, device)


def as_array(data: Tensor | np.ndarray) -> np.ndarray:
    """A copy on the host. An array is taken too, from a caller that has read many at once."""
    return (data.detach().cpu().numpy() if isinstance(data, Tensor) else data).astype(float)
