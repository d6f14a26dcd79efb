"""What can be shown about a GPU without one, and comparisons that need one.

Meta tensors hold no values, so any read on the host raises. `OneDevice` adds the rule that a
GPU enforces and meta tensors do not always: an operation takes its tensors from one device.
"""

import copy
import dataclasses
import runpy
import sys
from contextlib import redirect_stdout

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import rego_torch as rego
from rego_torch import acquisition
from rego_torch.solvers import Outputs, Region, maximize, minimax, worst_case
from rego_torch.solvers._ascent import ascend
from rego_torch.solvers._worst_case import sensitivity
from rego_torch.surrogates import Kriging, KrigingFit
from rego_torch.surrogates._conditioned import Conditioned
from rego_torch.surrogates._descent import descend
from rego_torch.surrogates._likelihood import Likelihood, Models
from rego_torch.surrogates._predictor import Predictor
from tests.long_runs import child
from tests.support import analytic, assert_near, gradient, uniform
from tests.surrogates.data import given, sample

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
REGIONS = pytest.mark.parametrize("balls", [[], [[0, 1]]], ids=["box", "ball"])
OUTPUTS = Outputs(lambda x, u: (x * u).sum(-1), lambda x, u: -(u - x).square().sum(-1))


class OneDevice(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor)]
        # Indices and single numbers may come from the host.
        devices = {t.device for t in tensors if t.dim() > 0 and t.dtype != torch.int64}
        assert len(devices) <= 1, f"{func} mixes {devices}"
        return func(*args, **(kwargs or {}))


def meta(*shape):
    return torch.empty(*shape, dtype=torch.float64, device="meta")


def assert_meta(tensor, *shape):
    assert (tensor.device.type, tensor.dtype, tensor.shape) == ("meta", torch.float64, shape)


def moved(thing):
    """A copy of a predictor, with its tensors on the meta device."""
    if isinstance(thing, torch.Tensor):
        return thing.to("meta")
    if dataclasses.is_dataclass(thing) or isinstance(thing, Predictor):
        thing = copy.copy(thing)
        vars(thing).update({name: moved(value) for name, value in vars(thing).items()})
    return thing


def problem(error):
    constraints = {"g": (0, 1)}
    design = {"a": (0, 1), "b": (0, 1)}
    return rego.Problem(
        design, environment={"e": (0, 1)}, error=error, minimize="f", constraints=constraints
    )


def test_the_checks_catch_mixing_and_reading():
    with OneDevice(), pytest.raises(AssertionError, match="mixes"):
        meta(2, 2) @ torch.ones(2, 2, dtype=torch.float64)
    with OneDevice(), pytest.raises(RuntimeError, match="meta"):
        bool(meta(2).sum() > 0)


@REGIONS
def test_solvers_stay_on_the_device(balls):
    region = Region(2, balls, device="meta")
    with OneDevice():
        assert_meta(region.bounds, 2, 2)
        assert_meta(ascend(lambda p: p.sin().sum(-1), region.sample(5, 0), region, 2)[1], 5, 2)
        found = maximize(lambda p: p.sum(-1), meta(9, 2), region, steps=1, first_gain=1.0)
        assert_meta(found[1], 2)
        for starts in (1, 3):
            found = worst_case(OUTPUTS, meta(4, 2), region, starts=starts, steps=1)
            assert_meta(found.values, 2, 4)
        assert_meta(sensitivity(OUTPUTS, meta(4, 2), found.uncertainties, region), 2, 4, 2, 2)


def test_the_fit_descends_on_the_device():
    with OneDevice():
        likelihood = Likelihood(meta(2, 9, 3), Models(meta(5, 9), meta(5, 2), meta(5)))
        cost, theta = descend(likelihood, meta(5, 7), meta(4, 5, 7), 1)
    assert_meta(cost, 5)
    assert_meta(theta, 5, 7)


@pytest.mark.parametrize("matern", [[False, False], [True, True], [True, False]])
def test_the_predictor_stays_on_the_device(matern):
    predictor = moved(given(matern, trend=1.0).predictor())
    from_left = torch.tensor([True, False, True], device="meta")
    with OneDevice():
        assert_meta(gradient(predictor.mean, meta(2, 5, 3)), 2, 5, 3)
        assert_meta(gradient(lambda p: sum(predictor.moments(p)), meta(1, 5, 3)), 1, 5, 3)
        assert_meta(predictor.grid(meta(4, 3), meta(5, 3), from_left), 2, 4, 5)
        assert_meta(predictor.covariance(meta(2, 5, 3)), 2, 5, 5)


@pytest.mark.parametrize("error", [None, rego.Ball(0.1)], ids=["environment", "both"])
def test_acquisitions_and_their_gradients_stay_on_the_device(error):
    model, space = given([False, True, False]), rego.Space(problem(error), "meta")
    model._predictor = moved(model.predictor())
    with OneDevice():
        of_design = acquisition.LogWorstCaseConstrainedEI(model, space, 0.0, starts=1, steps=1)
        assert_meta(gradient(of_design, meta(4, 1, 2)), 4, 1, 2)
        kind = acquisition.LogTotalDeterioration if error else acquisition.LogExpectedDeterioration
        shape = 4, 1, space.uncertainty.dim
        assert_meta(gradient(kind(model, space, meta(2)), meta(*shape)), *shape)


@pytest.mark.parametrize("strategy", [rego.strategies.Rego(n_initial=4), None])
def test_a_run_makes_no_tensor_on_the_default_device(strategy, monkeypatch):
    """With the default elsewhere, a study on the CPU is in the position of one on a GPU."""

    def with_default(device, owner):
        build = owner.__init__

        def wrapped(*args, **kwargs):
            with torch.device(device):
                build(*args, **kwargs)

        monkeypatch.setattr(owner, "__init__", wrapped)

    # GPyTorch's own modules cannot be built on meta. The predictor inside them can.
    with_default("cpu", Kriging)
    with_default("meta", Conditioned)
    small = rego.Problem(
        {"x": (0, 1)}, error=rego.Ball(0.1), maximize="f", constraints={"g": (None, 0.6)}
    )
    with torch.device("meta"):
        result = rego.optimize(
            small, lambda x: {"f": x["x"], "g": x["x"]}, 7, seed=0, strategy=strategy, device="cpu"
        )
    assert result.design["x"] == pytest.approx(0.5, abs=1e-2)


@needs_cuda
def test_cuda_fits_and_scores_as_the_cpu_does():
    found = []
    for device in ("cpu", "cuda"):
        model = KrigingFit(matern=True)(*(part.to(device) for part in sample()))
        space = rego.Space(problem(rego.Ball(0.1)), device)
        function = acquisition.LogWorstCaseConstrainedEI(model, space, 0.0)
        points, designs = uniform(5, 3, seed=1).to(device), uniform(5, 1, 2).to(device)
        found.append([model.posterior(points).mean, function(designs), gradient(function, designs)])
    for on_cpu, on_cuda in zip(*found, strict=True):
        assert on_cuda.is_cuda
        assert_near(on_cuda.cpu(), on_cpu, 1e-4, 1e-3)


@needs_cuda
def test_cuda_solves_as_the_cpu_does():
    benchmark, designs = rego.problems.get("P1"), []
    for device in ("cpu", "cuda"):
        outputs, space = analytic(benchmark, device)
        designs.append(minimax(outputs, space.design, space.uncertainty).design)
    assert designs[1].is_cuda
    assert_near(designs[1].cpu(), designs[0], 1e-4)


@needs_cuda
@pytest.mark.parametrize("strategy", ["rego", None])
def test_a_run_on_cuda_ends_where_one_on_the_cpu_does(strategy):
    small = rego.Problem({"x": (0, 1)}, error=rego.Ball(0.1), minimize="f")
    state = torch.cuda.get_rng_state()
    on_cpu, on_cuda = (
        rego.optimize(
            small, lambda x: {"f": (x["x"] - 0.7) ** 2}, 12, seed=0, strategy=strategy, device=name
        )
        for name in ("cpu", "cuda")
    )
    assert on_cuda.design == pytest.approx(on_cpu.design, abs=1e-3)
    assert torch.equal(state, torch.cuda.get_rng_state())


@needs_cuda
@pytest.mark.parametrize("strategy", [rego.strategies.Rego(n_initial=6), None])
def test_a_batch_on_cuda_ends_where_one_on_the_cpu_does(strategy, caplog):
    small = rego.Problem(
        {"x": (1, 2)}, error=rego.Ball(0.1), minimize="f", constraints={"g": (None, 0.7)}
    )

    def simulate(x):
        return {"f": x["x"] ** 2, "g": 1 / x["x"]}

    on_cpu, on_cuda = (
        rego.optimize_many(small, simulate, 12, seeds=range(4), strategy=strategy, device=name)
        for name in ("cpu", "cuda")
    )
    for expected, found in zip(on_cpu, on_cuda, strict=True):
        assert found.feasible
        assert found.design == pytest.approx(expected.design, abs=1e-3)
    assert "study by study" not in caplog.text


def test_a_study_on_cuda_starts_no_cuda_until_it_is_asked(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", lambda: pytest.fail("CUDA was started"))
    study = rego.Study(problem(None), device="cuda")
    assert study.trials == ()
    with pytest.raises(pytest.fail.Exception, match="CUDA was started"):
        study.ask()


def test_no_operation_is_one_that_deterministic_cuda_refuses():
    class Deterministic(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            assert func not in (torch.ops.aten.median.dim, torch.ops.aten.nanmedian.dim)
            return func(*args, **(kwargs or {}))

    column = rego.problems.get("column")
    with Deterministic():
        assert rego.optimize(column.problem, column.simulate, 9, seed=0).n_evaluations == 9


def run_on_a_strict_device(log):
    sys.argv[1:] = ["rego"]
    with log.open("w") as file, redirect_stdout(file):
        runpy.run_module("tests.strict_device", run_name="__main__")


def test_a_whole_study_keeps_the_rules_of_a_strict_device(tmp_path):
    """`make devices` does this for every strategy."""
    with child(run_on_a_strict_device, tmp_path / "log") as process:
        process.join()
    printed = (tmp_path / "log").read_text()
    assert process.exitcode == 0, printed
    assert float(printed.split()[1]) == pytest.approx(1 / 0.7 + 0.1, abs=0.01)
