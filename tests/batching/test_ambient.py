"""A batch leaves the state of the thread and the process as a loop of `optimize` would."""

import io
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, redirect_stdout

import gpytorch
import numpy as np
import pytest
import torch
from botorch import settings

import rego_torch as rego
from rego_torch._batching import batched, has_company, in_step, is_stacked, meet, read
from rego_torch._study.many import run_as_batch
from rego_torch.strategies import Rego
from rego_torch.surrogates import KrigingFit
from tests.study.test_many import PROBLEM, QUICK, simulate


def state():
    return (
        torch.is_grad_enabled(),
        torch.is_inference_mode_enabled(),
        torch.is_autocast_enabled("cpu"),
        torch.get_default_dtype(),
        torch.get_default_device(),
        gpytorch.settings.max_cholesky_size.value(),
        gpytorch.settings.cholesky_jitter.value(torch.float64),
        gpytorch.settings.fast_computations.solves.on(),
        settings.propagate_grads.on(),
        list(warnings.filters),
        np.geterr(),
        sys.stdout,
    )


def many(function, **options):
    return rego.optimize_many(PROBLEM, function, 3, seeds=range(3), strategy=QUICK, **options)


@pytest.mark.parametrize("threads", [False, True])
def test_simulators_draw_on_from_the_callers_stream(threads):
    drawn = []

    def noisy(x):
        drawn.append(torch.rand((), dtype=torch.float64).item())
        return simulate(x)

    with torch.random.fork_rng(), ThreadPoolExecutor(1) as executor:
        torch.manual_seed(5)
        for _ in range(2):
            many(noisy, **{"executor": executor, "workers": 3} if threads else {})
        torch.manual_seed(5)
        assert drawn == [torch.rand((), dtype=torch.float64).item() for _ in range(18)]


@pytest.mark.parametrize(
    "mode", [nullcontext, torch.no_grad, torch.inference_mode, lambda: torch.autocast("cpu")]
)
def test_the_simulator_and_progress_run_in_the_callers_mode_and_in_no_batch(mode):
    seen = []

    def look(_):
        seen.append((state()[:3], has_company()))

    with mode():
        expected = state()[:3]
        many(lambda x: look(x) or simulate(x), progress=look)
        assert state()[:3] == expected
    assert seen == [(expected, False)] * 18


@contextmanager
def ignoring_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BytesWarning, lineno=7)
        yield


@contextmanager
def in_doubles():
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(before)


BLOCKS = {
    "value": lambda: gpytorch.settings.max_cholesky_size(7),
    "value by dtype": lambda: gpytorch.settings.cholesky_jitter(double_value=0.5),
    "switches": lambda: gpytorch.settings.fast_computations(solves=False),
    "botorch": settings.propagate_grads,
    "warnings": ignoring_warnings,
    "dtype": in_doubles,
    "device": lambda: torch.device("meta"),
    "inference": torch.inference_mode,
    "autocast": lambda: torch.autocast("cpu"),
    "no_grad": torch.no_grad,
    "numpy": lambda: np.errstate(all="raise"),
    "stdout": lambda: redirect_stdout(io.StringIO()),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_what_one_study_sets_reaches_no_other_and_does_not_last(name):
    values, negate = torch.ones(1), batched(lambda x: -x)

    def task(block):
        seen = state()
        with block():
            inside = state()
            read(negate(values))
            assert state() == inside
        return seen, state()

    before = state()
    found = in_step([lambda: task(BLOCKS[name]), lambda: task(nullcontext)] * 2)
    assert found == [(before, before)] * 4
    assert state() == before


def test_a_setting_that_is_meant_to_last_does_not_end_the_stacking():
    look = batched(lambda _: is_stacked())

    def task():
        torch.set_default_dtype(torch.float64)
        meet(0)
        return look(torch.ones(1))

    with in_doubles():
        torch.set_default_dtype(torch.float32)
        assert in_step([task] * 2) == [True, True]


def test_a_surrogate_may_change_settings_around_its_fit(caplog):
    def surrogate(inputs, values):
        with BLOCKS["value"](), ignoring_warnings():
            return KrigingFit()(inputs, values)

    studies = [
        rego.Study(PROBLEM, seed=s, strategy=Rego(surrogate=surrogate, n_initial=3)) for s in (0, 1)
    ]
    for study in studies:
        for x in 1.1, 1.5, 1.9:
            study.add({"x": x}, simulate({"x": x}))
    run_as_batch(studies, rego.Study.ask)
    assert gpytorch.settings.max_cholesky_size.value() != 7
    assert not any(entry[-1] == 7 for entry in warnings.filters)
    assert "under a setting" in caplog.text
