"""What a surrogate may offer beyond BoTorch's `Model`, and what is done where it does not."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import torch
from botorch.models.model import Model
from botorch.sampling.pathwise import get_matheron_path_model
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from torch import Tensor

from ._kriging import Kriging
from ._predictor import ModelOfMoments, PosteriorPredictor, Predictor


@runtime_checkable
class WarmStart(Protocol):
    """A surrogate factory whose fit can start from an earlier one."""

    def refit(
        self, inputs: Tensor, values: Tensor, state: Any, *, final: bool, **options: Any
    ) -> tuple[Model, Any]:
        """Fit a model, starting from what the last fit left.

        Args:
            inputs: `n x d` points of the unit cube.
            values: Their `n x k` standardised values.
            state: What the last call returned, or None at the first.
            final: Whether the model is for an answer, and so is worth more time.
            options: The keywords of a plain call, such as `noise`.

        Returns:
            The model, and the next `state`. The journal keeps it, so it must be made of dicts,
            lists, strings and numbers.
        """
        ...


@runtime_checkable
class CachedPrediction(Protocol):
    """A model that predicts faster than by calling `posterior()`."""

    def predictor(self) -> Predictor:
        """The predictor of the model as it is now. It is asked for often, so keep it."""
        ...


@runtime_checkable
class SamplePaths(Protocol):
    """A model that can draw whole functions from its posterior."""

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """One draw of each output, as a differentiable function from `k x ... x d` or
        `1 x ... x d` points to `k x ...` values."""
        ...


def caches_predictions(model: Model) -> bool:
    # As `isinstance(model, CachedPrediction)`, which is too slow for an inner loop.
    return callable(getattr(type(model), "predictor", None))


def predictor_of(model: Model) -> Predictor:
    """The model's own predictor, or else one that calls `posterior()`."""
    return model.predictor() if caches_predictions(model) else PosteriorPredictor(model)


def path_of(model: Model, seed: int) -> Callable[[Tensor], Tensor]:
    """The model's own sample path, or else BoTorch's, which draws from the global generator."""
    if isinstance(model, SamplePaths):
        return model.sample_path(seed)
    drawn = get_matheron_path_model(model)

    def path(points: Tensor) -> Tensor:
        values = drawn(points.reshape(-1, points.shape[-1])).view(*points.shape[:-1], -1)
        own = values.expand(model.num_outputs, *values.shape[1:]).diagonal(dim1=0, dim2=-1)
        return own.movedim(-1, 0)

    return path


def believing(model: Model, inputs: Tensor) -> Model:
    """The model as if `p x d` inputs had been simulated, and had come out as it predicts."""
    if len(inputs) == 0:
        return model
    means = predictor_of(model).mean(inputs[None]).T
    # Models with a fixed noise for each observation need one for these too.
    fixed = _has_fixed_noise(model)
    noise = {"noise": torch.full_like(means, 1e-6)} if fixed else {}
    return model.condition_on_observations(inputs, means, **noise)


def smoothed_of(model: Model, inputs: Tensor) -> Tensor:
    """The `n x k` means at the inputs that were fitted. Beside a jump, each is on its own side."""
    if isinstance(model, ModelOfMoments) and hasattr(model, "smoothed"):
        return model.smoothed(inputs)
    return predictor_of(model).mean(inputs[None]).T


def _has_fixed_noise(module: torch.nn.Module) -> bool:
    if isinstance(module, Kriging):
        return False
    is_fixed = isinstance(module, FixedNoiseGaussianLikelihood)
    return is_fixed or any(map(_has_fixed_noise, module.children()))
