"""What is known of a simulator's outputs: one model for each. It knows nothing of limits."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from ...surrogates import WarmStart
from .sharing import shared

Surrogate = Callable[..., Model]

# A model's variance is a bounded multiple of its noise, so a smaller one would make it too sure.
_LEAST_NOISE = 1e-4


class Samples(NamedTuple):
    """A simulator's data, as a surrogate takes them.

    Attributes:
        inputs: The `n x d` inputs.
        values: The `n x o` outputs, standardised.
        facts: What standardising hides, by the keywords of `KrigingFit`.
    """

    inputs: Tensor
    values: Tensor
    facts: dict[str, Tensor]

    @classmethod
    def of(
        cls,
        inputs: Tensor,
        outputs: Tensor,
        origins: Tensor,
        keeps_sign: Tensor,
        rounding: Tensor,
        noise: Tensor | None,
    ) -> "Samples":
        """From `n x o` outputs in their own units. The inputs are 0 at their `d` `origins`. For
        each output: whether it has a logarithm, and the deviations of its rounding and noise."""
        values, centre, scale = standardised(outputs)
        facts = {
            "input_origins": origins,
            "value_origins": torch.where(keeps_sign & (scale > 0), -centre / scale, torch.nan),
            "rounding": torch.where(scale > 0, rounding / scale, 0.0),
        }
        if noise is not None:
            noise = torch.where(scale > 0, noise / scale, 0.0)
            facts["noise"] = noise.masked_fill((noise > 0) & (noise < _LEAST_NOISE), torch.nan)
        return cls(inputs, values, facts)


class Beliefs(NamedTuple):
    """A model of the `o` standardised outputs, and what its next fit can start from."""

    model: Model
    state: Any = None


def learn(surrogate: Surrogate, samples: Samples, warm: Any, final: bool) -> Beliefs:
    """Fit a model. The surrogate gets any stated noise, and the other facts that it names."""
    inputs, values, facts = samples
    wanted = {"noise", *_arguments(surrogate)}
    options = {name: fact for name, fact in facts.items() if name in wanted}

    @torch.enable_grad()
    def fit() -> Beliefs:
        if isinstance(surrogate, WarmStart):
            return Beliefs(*surrogate.refit(inputs, values, warm, final=final, **options))
        return Beliefs(surrogate(inputs, values, **options))

    found = shared(fit, surrogate, (warm, final), inputs, values, *options.values())
    if not isinstance(found.model, Model) or found.model.num_outputs != values.shape[1]:
        raise ValueError(
            f"The surrogate returned a {type(found.model).__name__}. It must return a BoTorch "
            f"Model with {values.shape[1]} outputs, one for each column of its values."
        )
    return found


def standardised(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The standardised values, their centre, and their scale, which is 0 for a constant."""
    first = values[0]
    # Dividing by the largest first keeps the squares from overflowing or vanishing.
    size = (values - first).abs().amax(0)
    constant = size <= 4e-16 * first.abs()
    unit = torch.where(constant, 0.0, (values - first) / size)
    scale = torch.where(constant, 0.0, size * unit.std(0))
    centre = first + size * unit.mean(0)
    return torch.where(constant, 0.0, (values - centre) / scale), centre, scale


def _arguments(surrogate: Surrogate) -> list[str]:
    try:
        return list(inspect.signature(surrogate).parameters)
    except ValueError:
        return []
