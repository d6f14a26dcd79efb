"""The lighter search of a large study, on small studies that are made to count as large."""

import math

import pytest
import torch
from scipy.stats import qmc

import rego_torch as rego
from rego_torch.strategies._models import size
from rego_torch.strategies._recommendation import assessment, certify
from rego_torch.surrogates._contest import Contest


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(size, "_MOST_NUMBERS", 0)
    monkeypatch.setattr(size, "_SETTLED", 0)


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


def test_ordinary_sizes_are_not_large():
    def is_large(n, d, k):
        data = type("Data", (), {"inputs": torch.empty(n, d), "values": torch.empty(n, k)})
        return size.is_large(data)

    assert not is_large(450, 12, 5)
    assert is_large(100, 30, 11)


@pytest.mark.usefixtures("large")
def test_the_lighter_search_finds_the_robust_optimum():
    result = filled().result()
    assert result.feasible
    assert 0.6 <= result.design["a"] < 0.601
    assert not any("contradicts" in text for text in result.warnings)


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("limit", [0.0, -1.0])
def test_the_answer_is_assessed_with_full_care_whether_or_not_it_is_feasible(limit, monkeypatch):
    def marked(fitted, data, design, kappa, care):
        found = assessment.assess(fitted, data, design, kappa, care)
        if care == assessment.FOR_AN_ANSWER:
            thorough.append(found.estimate.values)
        return found

    def checked(answer, *others):
        answers.append(answer.estimate.values)
        return in_view(answer, *others)

    thorough, answers, in_view = [], [], certify.in_view_of_evidence
    monkeypatch.setattr(certify, "assess", marked)
    monkeypatch.setattr(certify, "in_view_of_evidence", checked)
    assert filled(limit).result().feasible == (limit == 0)
    assert answers[0] is thorough[-1]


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
