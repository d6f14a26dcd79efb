"""Kriging as a GPyTorch model that BoTorch can use."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from botorch.models.model import FantasizeMixin
from gpytorch import settings
from gpytorch.constraints import GreaterThan
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import ExactGP
from torch import Tensor

from ._conditioned import Conditioned, Traits
from ._kernel import Hyperparameters, KrigingKernel
from ._paths import sample_path
from ._predictor import normal_posterior
from ._warp import Warp

_POSTERIOR_ARGUMENTS = "X", "output_indices", "observation_noise", "posterior_transform"


class Kriging(BatchedMultiOutputGPyTorchModel, ExactGP, FantasizeMixin):
    """Independent Gaussian processes, one for each output. `KrigingFit` makes them.

    It is a whole BoTorch model. Its state is its parameters, its warp and its training data, and
    `predictor()` follows them through `load_state_dict`, `set_train_data` and `to`.

    Its constructor, of `inputs`, `values`, `hyperparameters`, `mean_and_variance` and `traits`,
    is private.

    Attributes:
        warp: None, or the monotone map from the `... x k` values that were fitted to the scale of
            the posterior. Call it, or its `inverse`.
        fit_state: What a later fit can start from, as plain data.
    """

    _is_unbuilt = False
    _predictor: Conditioned | None

    def __init__(
        self,
        inputs: Tensor,
        values: Tensor,
        hyperparameters: Hyperparameters,
        *,
        warp: Warp | None = None,
        mean_and_variance: tuple[Tensor, Tensor] | None = None,
        fit_state: Any = None,
        traits: Sequence[Traits] | None = None,
    ) -> None:
        self.fit_state = fit_state
        if values.dim() > 2 or inputs.requires_grad or values.requires_grad:
            assert mean_and_variance is not None
            self._build(inputs, values, hyperparameters, mean_and_variance, warp)
            return
        data = inputs.expand(values.shape[-1], -1, -1), values.T
        self.__dict__.update(
            _unbuilt(Conditioned(*data, hyperparameters, mean_and_variance, traits), warp)
        )

    # A search needs only the predictor. GPyTorch's modules are slow to make and cannot be stacked,
    # so they are made when anything first asks for them.
    def __getattr__(self, name: str) -> Any:
        return getattr(self, name) if self._complete() else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("fit_state", "_predictor"):
            self._complete()
        super().__setattr__(name, value)

    def _batch_state(self) -> dict[str, Any]:
        return _unbuilt(self.predictor(), self.warp) | {"fit_state": None}

    @torch.inference_mode(False)
    def _complete(self) -> bool:
        """Make GPyTorch's modules, and say whether that was still to do."""
        if not self._is_unbuilt:
            return False
        data, (p, *given), predictor = self._data(), self._values(), self._predictor
        del self.__dict__["_is_unbuilt"]
        self._build(*data, p, given, self.__dict__.pop("warp"))
        self._predictor = predictor
        return True

    def _build(
        self,
        inputs: Tensor,
        values: Tensor,
        p: Hyperparameters,
        mean_and_variance: Sequence[Tensor],
        warp: Warp | None,
    ) -> None:
        (constant, variance), k = mean_and_variance, values.shape[-1]
        if k == 1:  # BoTorch gives a single output no batch dimension
            p, constant, variance = p.map(lambda value: value[0]), constant[0], variance[0]
        self._set_dimensions(train_X=inputs, train_Y=values)
        # An untransformed noise: the usual softplus and floor cannot hold such a small one.
        plain = GreaterThan(0.0, transform=None)
        likelihood = GaussianLikelihood(batch_shape=variance.shape, noise_constraint=plain)
        ExactGP.__init__(self, *self._transform_tensor_args(inputs, values)[:2], likelihood)
        self.mean_module = ConstantMean(batch_shape=variance.shape)
        self.covar_module = KrigingKernel(p, variance)
        self.mean_module.raw_constant = _fixed(constant)
        likelihood.noise_covar.raw_noise = _fixed((variance * p.nugget)[..., None])
        self.train_targets: Tensor
        self.warp = warp
        self._targets_are_fitted = True
        self.eval()
        self._predictor = None

    def forward(self, x: Tensor) -> MultivariateNormal:
        """The prior at `... x m x d` points."""
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def posterior(self, *args: Any, **kwargs: Any) -> Any:
        """BoTorch's `posterior`, on the scale after any `warp`."""
        given = dict(zip(_POSTERIOR_ARGUMENTS, args, strict=False)) | kwargs
        is_plain = (
            given.get("output_indices") is None and given.get("observation_noise", False) is False
        )
        if is_plain and (own := self._predictor) is not None and own.is_stack:
            return normal_posterior(own, given["X"].double(), given.get("posterior_transform"))
        # The fast path multiplies by an explicit inverse, which a tiny nugget makes inexact.
        with settings.fast_pred_var(False):
            return super().posterior(*args, **kwargs)

    def predictor(self) -> Conditioned:
        """The posterior as a few cached matrices, in float64.

        Raises:
            ValueError: If the model is a batch, as those from `fantasize` are.
        """
        if self._predictor is None or self.training:  # an optimiser may be moving the parameters
            if self.batch_shape:
                raise ValueError("This Kriging model is a batch. Give a model with no batch shape.")
            k, (n, d) = self.num_outputs, self.train_inputs[0].shape[-2:]
            p, constant, variance = self._values()
            inputs, values = self.train_inputs[0].reshape(k, n, d), self.train_targets.reshape(k, n)
            data = inputs.detach().double(), values.detach().double()
            self._predictor = Conditioned(*data, p, (constant, variance))
        return self._predictor

    def sample_path(self, seed: int) -> Callable[[Tensor], Tensor]:
        """One draw of each output from the posterior. The same seed gives the same draw.

        Returns:
            A differentiable function from `k x ... x d` or `1 x ... x d` points to `k x ...`
            values.
        """
        return sample_path(self.predictor(), seed)

    def condition_on_observations(self, X: Tensor, Y: Tensor, **kwargs: Any) -> "Kriging":
        """A model with the same hyperparameters, and more data.

        Args:
            X: `... x m x d` inputs.
            Y: Their `... x m x k` values, on the scale of the posterior.

        Raises:
            ValueError: If `noise` is given, since all observations share the fitted noise.
        """
        if kwargs.get("noise") is not None:
            raise ValueError("Kriging takes observations with no noise of their own. Leave it out.")
        inputs, values = self._data()
        batch = np.broadcast_shapes(
            X.shape[:-2], Y.shape[:-2], self.batch_shape
        )  # torch's loads SymPy
        inputs, values = (
            torch.cat([old.expand(*batch, -1, -1), new.to(old).expand(*batch, -1, -1)], dim=-2)
            for old, new in ((inputs, X), (values, Y))
        )
        return self._like(inputs, values, slice(None))

    def subset_output(self, idcs: list[int]) -> "Kriging":
        """The model of the listed outputs alone."""
        inputs, values = self._data()
        return self._like(inputs, values[..., idcs], idcs)

    def set_train_data(self, *args: Any, **kwargs: Any) -> None:
        """GPyTorch's `set_train_data`. Targets are on the scale of the posterior."""
        before = self.train_targets
        super().set_train_data(*args, **kwargs)
        self._targets_are_fitted &= self.train_targets is before
        self._clear_cache()

    def get_fantasy_model(self, *args: Any, **kwargs: Any) -> Self:
        """GPyTorch's `get_fantasy_model`. Prefer `condition_on_observations`."""
        model = super().get_fantasy_model(*args, **kwargs)
        batch = model.train_targets.shape[:-1]
        outer = batch[:-1] if self.num_outputs > 1 else batch
        vars(model).update(_predictor=None, _aug_batch_shape=batch, _input_batch_shape=outer)
        return model

    def load_state_dict(self, *args: Any, **kwargs: Any) -> None:
        """BoTorch's `load_state_dict`. The values that were fitted pass through the new warp."""
        warp, values = self.warp, self._data()[1]
        fitted = warp.inverse(values) if warp and self._targets_are_fitted else None
        before = warp(fitted) if warp and fitted is not None else None
        super().load_state_dict(*args, **kwargs)
        if warp and before is not None and not torch.equal(before, after := warp(fitted)):
            self.train_targets = after.mT.reshape(self.train_targets.shape)

    def _clear_cache(self) -> None:
        super()._clear_cache()
        self._predictor = None

    def _apply(self, fn: Callable[[Tensor], Tensor]) -> Self:
        self._clear_cache()
        return super()._apply(fn)

    def _data(self) -> tuple[Tensor, Tensor]:
        """The `... x n x d` inputs and `... x n x k` values."""
        if self._is_unbuilt:
            return self.predictor().inputs[0], self.predictor().values.T
        inputs, targets = self.train_inputs[0], self.train_targets
        if self.num_outputs == 1:
            return inputs, targets.unsqueeze(-1)
        return inputs.select(-3, 0), targets.mT

    def _values(self) -> tuple[Hyperparameters, Tensor, Tensor]:
        """The hyperparameters, constants and variances, each with a first dimension of `k`."""
        if self._is_unbuilt:
            own = self.predictor()
            return own.hyperparameters, own.constant, own.variance

        def plain(value: Tensor) -> Tensor:
            value = value.detach().to(
                torch.float64 if value.is_floating_point() else None, copy=True
            )
            return value if self.num_outputs > 1 else value[None]

        kernel = self.covar_module
        p = kernel.hyperparameters(nugget=self.likelihood.noise[..., 0] / kernel.variance)
        return p.map(plain), plain(self.mean_module.constant), plain(kernel.variance)

    def _like(self, inputs: Tensor, values: Tensor, kept: list[int] | slice) -> "Kriging":
        p, constant, variance = self._values()
        model = Kriging(
            inputs.double(),
            values.double(),
            p.map(lambda value: value[kept]),
            warp=self.warp and self.warp.of(kept),
            mean_and_variance=(constant[kept], variance[kept]),
            traits=self.predictor().traits if self._is_unbuilt and kept == slice(None) else None,
        )
        return model if inputs.dtype == torch.float64 else model.to(inputs.dtype)


def _unbuilt(predictor: Conditioned, warp: Warp | None) -> dict[str, Any]:
    """The attributes of a model that has none of GPyTorch's modules yet."""
    shapes = {"_num_outputs": predictor.count, "_input_batch_shape": torch.Size()}
    return {"_is_unbuilt": True, "_predictor": predictor, "warp": warp, "training": False, **shapes}


def _fixed(value: Tensor) -> torch.nn.Parameter:
    return torch.nn.Parameter(value.clone(), requires_grad=False)
