"""Kriging as a GPyTorch model that BoTorch can use."""

from collections.abc import Callable
from typing import Any

import torch
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from gpytorch import kernels, settings
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import ExactGP
from torch import Tensor

from ._conditioned import Conditioned
from ._kernel import Hyperparameters, trend_features
from ._paths import sample_path
from ._warp import Warp


class Kriging(BatchedMultiOutputGPyTorchModel, ExactGP):
    """Independent interpolating Gaussian processes, one an output. `KrigingFit` makes them.

    It does not change once made. Its constructor is private.

    Attributes:
        warp: None, or the monotone map from the fitted `... x k` values to the scale of the
            posterior. Call it, or its `inverse`.
    """

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        hyperparameters: Hyperparameters,
        *,
        warp: Warp | None = None,
        mean_and_variance: tuple[Tensor, Tensor] | None = None,
    ) -> None:
        predictor = Conditioned(inputs, values, hyperparameters, mean_and_variance)
        p, variance = predictor.hyperparameters, predictor.variance
        self._set_dimensions(train_X=inputs, train_Y=values)
        batch, d = self._aug_batch_shape, inputs.shape[-1]
        # Untransformed parameters: the usual softplus and floors cannot hold such small values.
        plain = GreaterThan(0.0, transform=None)
        likelihood = GaussianLikelihood(batch_shape=batch, noise_constraint=plain)
        ExactGP.__init__(self, *self._transform_tensor_args(inputs, values)[:2], likelihood)
        self._predictor, self.warp = predictor, warp
        self._data = inputs, values
        self._hint: Tensor | None = None  # the fitted parameters, for a later fit to start from
        self._cold_size = 0  # how many data there were when a fit last started afresh

        shape = {"ard_num_dims": d, "batch_shape": batch, "lengthscale_constraint": plain}
        smooth, rough = kernels.RBFKernel(**shape), kernels.MaternKernel(**shape)
        square = kernels.PolynomialKernel(2, batch_shape=batch, offset_constraint=plain)
        line = kernels.PolynomialKernel(1, batch_shape=batch, offset_constraint=plain)
        parts = [(smooth, ~p.matern), (rough, p.matern), (line, p.linear), (square, p.quadratic)]
        self.mean_module = ConstantMean(batch_shape=batch)
        self.covar_module = kernels.AdditiveKernel(
            *(
                kernels.ScaleKernel(k, batch_shape=batch, outputscale_constraint=plain)
                for k, _ in parts
            )
        )
        # The kernels see `trend_features`, which stretches every input alike.
        scales = p.lengthscales * (2 / d**0.5)
        _hold(smooth, "raw_lengthscale", scales)
        _hold(rough, "raw_lengthscale", scales)
        _hold(line, "raw_offset", 0 * variance)
        _hold(square, "raw_offset", 0 * variance)
        _hold(self.mean_module, "raw_constant", predictor.constant)
        _hold(likelihood.noise_covar, "raw_noise", variance * p.nugget)
        for scaled, (_, weight) in zip(self.covar_module.kernels, parts, strict=True):
            _hold(scaled, "raw_outputscale", variance * weight)

    def forward(self, x: Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(x), self.covar_module(trend_features(x)))

    def posterior(self, *args: Any, **kwargs: Any) -> Any:
        # The fast path multiplies by an explicit inverse, which a tiny nugget makes inexact.
        with settings.fast_pred_var(False):
            return super().posterior(*args, **kwargs)

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """One posterior draw of each output, as a differentiable function from `k x ... x d` or
        `1 x ... x d` points to `k x ...` values."""
        return sample_path(*self._data, self._predictor, seed)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> "Kriging":
        """A model with the same hyperparameters and `m x d` more inputs with `m x k` values."""
        if X.dim() != 2 or kwargs.get("noise") is not None:
            raise ValueError("Kriging takes one unbatched set of observations, with no noise.")
        old = self._predictor
        return Kriging(
            torch.cat([self._data[0], X]),
            torch.cat([self._data[1], Y]),
            old.hyperparameters,
            warp=self.warp,
            mean_and_variance=(old.constant, old.variance),
        )

    def subset_output(self, idcs: list[int]) -> "Kriging":
        """The model of the listed outputs alone."""
        old, warp = self._predictor, self.warp
        kept = torch.tensor(idcs, device=old.constant.device)
        return Kriging(
            self._data[0],
            self._data[1][:, kept],
            old.hyperparameters.of(kept),
            warp=warp and Warp(warp.low[kept], warp.span[kept], warp.strength[kept]),
            mean_and_variance=(old.constant[kept], old.variance[kept]),
        )


def _hold(module: torch.nn.Module, name: str, value: Tensor) -> None:
    held = value.reshape(getattr(module, name).shape)
    setattr(module, name, torch.nn.Parameter(held, requires_grad=False))
