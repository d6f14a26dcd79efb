"""The default strategy with one idea taken out, as `--strategies benchmarks.ablations:NAME`."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

from rego_torch.acquisition import LogTotalDeterioration
from rego_torch.strategies import Adaptive, ModelBased, Proposal, Rego, Step
from rego_torch.surrogates import KrigingFit


def _without(option: str) -> Adaptive:
    fit = Adaptive().surrogate
    assert isinstance(fit, KrigingFit)
    return Adaptive(surrogate=replace(fit, **{option: False}))


class _NoEscape(Adaptive):
    choose = Rego.choose


class _NoRival(Adaptive):
    def choose(self, step: Step) -> Proposal:
        return super().choose(replace(step, rival=None))


class _NoHopefulStep(Adaptive):
    def _hopeful(self, step: Step) -> None:
        return None


class _NoBlindTests(Adaptive):
    def _blind(self, step: Step) -> None:
        return None


class _NoChecks(Adaptive):
    _always_verifies = False


class _ManyInitial(Adaptive):
    count_first_samples = ModelBased.count_first_samples


class _PublishedAnswer(Adaptive):
    recommend = Rego.recommend


class _Foreign:
    """The default surrogate in the guise of a user's, which is given no formulas as inputs."""

    def __init__(self) -> None:
        fit = Adaptive().surrogate
        assert isinstance(fit, KrigingFit)
        self._fit, self.refit, self.__signature__ = fit, fit.refit, inspect.signature(fit)

    def __call__(self, *data: Any, **options: Any) -> Any:
        return self._fit(*data, **options)


no_formula_inputs = Adaptive(surrogate=_Foreign())
no_matern = partial(_without, "matern")
no_trend = partial(_without, "trend")
no_warp = partial(_without, "warp")
no_prior = partial(_without, "prior")
no_noise = partial(_without, "noise")
no_logs = partial(_without, "logs")
no_jumps = partial(_without, "jumps")
no_rival = _NoRival()
no_hopeful_step = _NoHopefulStep()
no_blind_tests = _NoBlindTests()
no_checks = _NoChecks()
no_escape = _NoEscape()
many_initial = _ManyInitial()
published_answer = _PublishedAnswer()
product = Adaptive(uncertainty_acquisition=Rego().uncertainty_acquisition)
no_doubt = Adaptive(
    uncertainty_acquisition=lambda step, design: LogTotalDeterioration(
        step.model, step.space, design, limits=step.limits, scenarios=step.scenarios
    )
)
