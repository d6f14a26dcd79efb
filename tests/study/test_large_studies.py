"""The lighter search of a large study, on small studies that are made to count as large."""

import math

import pytest
import torch
from scipy.stats import qmc

import rego_torch as rego
from rego_torch.strategies import _effort
from rego_torch.strategies._models import fitted
from rego_torch.surrogates._contest import Contest


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(_effort, "_SMALL", 0)
    monkeypatch.setattr(fitted, "_SETTLED", 0)


def simulate(x):
    return {"f": (x["a"] - 0.3) ** 2 + 0.1 * math.sin(3 * x["e"]), "g": 0.5 - x["a"] + 0.1 * x["e"]}


def filled(limit=0.0, slip=None, **options):
    """Forty spread-out simulations. With a limit of 0, the robust optimum is at a = 0.6."""
    options.setdefault("constraints", {"g": (None, limit)})
    problem = rego.Problem({"a": (0, 1)}, environment={"e": (0, 1)}, minimize="f", **options)
    study = rego.Study(problem, seed=0)
    for row, (a, e) in enumerate(qmc.LatinHypercube(2, seed=0).random(40).tolist()):
        outputs = simulate({"a": a, "e": e})
        study.add({"a": a, "e": e}, outputs | {"g": 10 * outputs["g"]} if row == slip else outputs)
    return study


def test_the_effort_of_an_answer_falls_with_the_size_of_the_study():
    def designs(n, d, k):
        data = type("Data", (), {"inputs": torch.empty(n, d), "values": torch.empty(n, k)})
        data.space = rego.Space(rego.Problem({f"x{i}": (0, 1) for i in range(d)}, minimize="f"))
        return _effort.effort_at(_effort.answer_level(data)).designs

    assert (
        designs(20, 2, 2)
        < designs(60, 8, 5)
        == 1024
        > designs(100, 20, 5)
        > designs(1000, 30, 11)
        == 128
    )


@pytest.mark.usefixtures("large")
def test_the_lighter_search_finds_the_robust_optimum():
    result = filled().result()
    assert result.feasible
    assert 0.6 <= result.design["a"] < 0.601
    assert not any("contradicts" in text for text in result.warnings)


@pytest.mark.usefixtures("large")
def test_the_lighter_search_calls_nothing_feasible_that_is_not():
    assert not filled(-1.0).result().feasible


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize(
    "options",
    [{}, {"formulas": {"mass": "a**2 + 1"}, "constraints": {"mass": (None, 3), "g": (None, 0)}}],
)
def test_a_mistyped_value_is_named_with_what_it_should_be(options):
    study = filled(slip=7, **options)
    (warning,) = [text for text in study.result().warnings if "contradicts" in text]
    assert warning.startswith("Trial 7 contradicts the others: its g is")
    expected = float(warning.split("they predict ")[1].split()[0].rstrip("."))
    assert expected == pytest.approx(simulate(study.trials[7].inputs)["g"], abs=1e-3)


@pytest.mark.usefixtures("large")
def test_an_answer_tries_fresh_starts_only_once_the_data_have_grown(monkeypatch):
    def counted(contest, state):
        winners = run(contest, state)
        sizes.append(winners.state["cold_size"])
        return winners

    study, sizes, run = filled(), [], Contest.run
    monkeypatch.setattr(Contest, "run", counted)
    trial = study.ask()
    study.tell(trial, simulate(trial.inputs))
    for count, cold_size in (0, 40), (5, 46):
        for a in range(count):
            study.add({"a": a / 5, "e": 0.5}, simulate({"a": a / 5, "e": 0.5}))
        sizes.clear()
        study.result()
        assert sizes[0] == cold_size


def test_a_slip_that_is_nothing_beside_its_limit_is_not_named():
    assert not any("contradicts" in text for text in filled(1e4, slip=7).result().warnings)
