"""Yield against areas known in closed form, and verification against a simulator that changes."""

import math
import random

import pytest

import rego_torch as rego
from rego_torch.report import write_report

# The limit needs x >= 0.6. At the nominal optimum, x = 0.5, it holds for half of the environments.
PROBLEM = rego.Problem(
    {"x": (0, 1)}, environment={"e": (-0.1, 0.1)}, minimize="f", constraints={"g": (0.5, None)}
)


def simulate(x):
    return {"f": (x["x"] + x["e"]) ** 2, "g": x["x"] - x["e"]}


@pytest.fixture
def study(tmp_path):
    study = rego.Study(PROBLEM, seed=0, journal=tmp_path / "j")
    for x in (0, 0.4, 0.7, 1):
        for e in (-0.1, 0.02, 0.1):
            study.add({"x": x, "e": e}, simulate({"x": x, "e": e}))
    return study


@pytest.mark.parametrize(
    ("error", "share"),
    [
        (rego.Box({"a": 1, "b": 2}), 0.75),
        (rego.Coupled({"a": -2, "b": 1}), 0.625),
        # A disc less the segment beyond half its radius.
        (rego.Ellipsoid({"a": 1, "b": 3}), 1 - (math.pi / 3 - math.sqrt(3) / 4) / math.pi),
        # A ball less the cap beyond half its radius.
        (rego.Ball(1), 1 - 5 / 32),
    ],
)
def test_yield_on_the_simulator_is_the_share_of_the_set(error, share):
    design = dict.fromkeys("abc", (0, 1))
    problem = rego.Problem(design, error=error, minimize="a", constraints={"a": (None, 0.5)})
    found = rego.estimate_yield(problem, dict.fromkeys("abc", 0), simulate=dict, samples=3000)
    deviation = (share * (1 - share) / 3000) ** 0.5
    assert found.share == pytest.approx(share, abs=3.5 * deviation)
    assert found.share - found.low == pytest.approx(1.96 * deviation, rel=0.1)
    assert found.high - found.share == pytest.approx(1.96 * deviation, rel=0.1)


def test_yield_on_the_models(study):
    nominal, robust = rego.estimate_yield(study, {"x": 0.5}), rego.estimate_yield(study)
    assert 0.48 < nominal.low < 0.5 < nominal.high < 0.52
    assert robust.share == 1 and robust.low > 0.999 and not robust.simulated
    assert len(study.trials) == 12


def test_a_studys_yield_simulations_are_recorded_once_and_failures_do_not_pass(study):
    def flaky(x):
        return simulate(x) | ({"g": math.nan} if x["e"] > 0.05 else {})

    found = rego.estimate_yield(study, {"x": 0.9}, simulate=flaky, samples=20)
    failed = sum(trial.inputs["e"] > 0.05 for trial in study.trials[12:])
    assert len(study.trials) == 32 and found.n_failed == failed > 0
    assert found.share == (20 - failed) / 20
    assert rego.estimate_yield(study, {"x": 0.9}, simulate=simulate, samples=20).share == 1
    assert len(study.trials) == 32 + failed


def test_verification_confirms_a_design_and_the_result_stays_with_it(study, tmp_path):
    before = study.result()
    checked = rego.verify(study, simulate)
    x = before.design["x"]
    assert [c.simulated for c in checked.comparisons] == pytest.approx([(x + 0.1) ** 2, x - 0.1])
    assert [c.predicted for c in checked.comparisons] == [
        w.value for w in before.worst_case.values()
    ]
    assert [c.holds for c in checked.comparisons] == [None, True]
    assert len(study.trials) == 13  # both worst cases are at e = 0.1
    again = rego.Study.load(tmp_path / "j").result()
    assert again.feasible and again.design == checked.result.design == before.design
    write_report(study, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "made before its simulation" in page and "<strong>100%</strong>" in page


@pytest.mark.parametrize("strategy", [None, "rego"])
def test_a_limit_seen_to_break_makes_the_result_infeasible(study, strategy):
    other = rego.Study(PROBLEM, seed=0, strategy=strategy)
    other.add_from(study)
    assert other.result().feasible
    checked = rego.verify(other, lambda x: simulate(x) | {"g": 0.497})
    assert checked.comparisons[1].holds is False and "BROKEN" in str(checked)
    result = other.result()
    assert not checked.result.feasible and not result.feasible and result.probability == 0
    assert result.worst_case["g"].value <= 0.497


def test_verifying_another_design_leaves_the_result_free(study):
    checked = rego.verify(study, simulate, {"x": 0.5})
    assert checked.result.design == {"x": 0.5} and not checked.result.feasible
    assert checked.comparisons[1].simulated == pytest.approx(0.4)
    assert study.result().feasible and study.result().design["x"] == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: rego.verify(s, simulate, {"x": 2}), "'x' is 2"),
        (lambda s: rego.verify(s, simulate, {"x": 1}, confidence=95), "`confidence` is 95"),
        (lambda s: rego.verify(s, simulate, {"X": 0.5}), "mean 'x'"),
        (lambda s: rego.verify(rego.Study(PROBLEM), simulate), "too few"),
        (lambda s: rego.verify(s.result(), simulate), "is a Result. Give a rego_torch.Study"),
        (lambda s: rego.verify(s, simulate, {}), "lacks 'x'"),
        (lambda s: rego.verify(s, simulate, workers=0), "`workers` is 0"),
        (lambda s: rego.estimate_yield(rego.Study(PROBLEM), simulate=simulate, samples=3), "few"),
        (lambda s: rego.estimate_yield(s, workers=2), "only to a study with `simulate`"),
        (lambda s: rego.estimate_yield(PROBLEM, {"x": 0.5}), "no models"),
        (lambda s: rego.estimate_yield(s, simulate=simulate), "`samples` is None"),
        (lambda s: rego.estimate_yield(s, {"x": 0.5}, simulate=simulate, samples=5000), "limit"),
        (lambda s: rego.estimate_yield(s, samples=10**9), "at most"),
    ],
)
def test_bad_input_spends_nothing(study, call, message):
    with pytest.raises(ValueError, match=message):
        call(study)
    assert len(study.trials) == 12


def round_study(error):
    problem = rego.Problem(
        {"a": (0, 1), "b": (0, 1)}, error=error, minimize="f", constraints={"g": (1, None)}
    )
    study = rego.Study(problem, seed=0, strategy="space-filling")
    study.run(plane, 14)
    return study


def plane(x):
    return {"f": x["a"] ** 2 + x["b"] ** 2, "g": x["a"] + x["b"]}


def test_verifying_twice_pays_once():
    study = round_study(rego.Ball(0.1))
    rego.verify(study, plane)
    rego.verify(study, plane)
    assert len(study.trials) == 16


def test_worst_cases_that_share_a_simulation_all_keep_their_predictions():
    limits = {"g": (1, None), "h": (2, None)}
    problem = rego.Problem(
        {"a": (0, 1), "b": (0, 1)}, error=rego.Ball(0.1), minimize="f", constraints=limits
    )
    study = rego.Study(problem, seed=0, strategy="space-filling")

    def doubled(x):
        return plane(x) | {"h": 2 * plane(x)["g"]}

    study.run(doubled, 14)
    rego.verify(study, doubled)
    assert sorted(name for t in study.trials[14:] for name in t.predicted) == ["f", "g", "h"]


def test_a_break_is_seen_in_the_corner_of_overlapping_sets():
    study = round_study([rego.Box({"a": 0.1, "b": 0.1}), rego.Box({"a": 0.01, "b": 0.01})])
    checked = rego.verify(study, lambda x: plane(x) | {"g": plane(x)["g"] - 1e-3})
    assert not checked.result.feasible and checked.result.probability == 0


def test_failing_inputs_lower_both_kinds_of_yield(study):
    def fragile(x):
        return simulate(x) if x["e"] < 0.06 else 1 / 0

    share = rego.estimate_yield(PROBLEM, {"x": 0.9}, simulate=fragile, samples=2000).share
    assert share == pytest.approx(0.8, abs=0.03)
    with pytest.raises(ZeroDivisionError):
        rego.estimate_yield(PROBLEM, {"x": 0.9}, simulate=lambda x: 1 / 0, samples=5)
    other = rego.Study(PROBLEM, seed=0)
    for trial in study.trials:
        works = trial.inputs["e"] < 0.06
        other.add(trial.inputs, trial.outputs if works else {"f": math.nan, "g": math.nan})
    assert rego.estimate_yield(other, {"x": 0.7}).share == pytest.approx(0.8, abs=0.05)


def test_yield_is_of_the_design_that_the_confidence_gives():
    problem = rego.Problem(
        {"x": (0, 1)}, environment={"e": (0, 1)}, minimize="f", constraints={"g": (0.5, None)}
    )
    study = rego.Study(problem, seed=0, strategy="space-filling")
    study.run(lambda x: {"f": x["x"], "g": x["x"] + 0.1 * math.sin(7 * x["e"])}, 12)
    designs = [study.result(confidence=level).design for level in (0.6, None)]
    assert designs[0] != designs[1]
    assert [rego.estimate_yield(study, confidence=c).design for c in (0.6, None)] == designs


def test_a_given_design_that_breaks_does_not_pass_for_a_failed_search(study):
    text = str(rego.verify(study, simulate, {"x": 0.5}))
    assert "NOT FEASIBLE: this design breaks a limit" in text and "no design" not in text


def test_a_checked_design_is_judged_without_a_search(study):
    class NoSearch(rego.strategies.SpaceFilling):
        def recommend(self, data, confidence):
            raise AssertionError("it searched")

    design = rego.verify(study, simulate).result.design
    assert (
        rego.Study.load(study._ledger._journal.path, strategy=NoSearch()).result().design == design
    )


def test_the_result_and_its_report_outlast_tests_of_other_designs(study, tmp_path):
    design = study.result().design
    rego.verify(study, simulate, {"x": float(f"{design['x']:.8g}")})
    rego.estimate_yield(study, design, simulate=lambda x: 1 / 0, samples=1)
    rego.estimate_yield(study, design, simulate=simulate, samples=4)
    rego.verify(study, simulate, {"x": 0.5})
    rego.estimate_yield(study, {"x": 0.5}, simulate=simulate, samples=2)
    assert [trial.source for trial in study.trials[12:]] == ["check"] * 6 + ["probe"] * 3
    assert rego.Study.load(tmp_path / "j").result().design == design
    write_report(study, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<td>holds</td>" in page and "Of 4 different parts that were simulated, 4 did." in page
    assert "already held 21" in study.run(simulate, 15).stopped


def test_a_failed_verification_says_so_and_why(study):
    checked = rego.verify(study, lambda x: 1 / 0)
    assert [c.reason for c in checked.comparisons] == ["ZeroDivisionError: division by zero"] * 2
    assert "NOT VERIFIED: 2 of 2 worst cases failed, the last with: Zero" in str(checked)


@pytest.mark.parametrize("noise", [None, {"g": 0.01}])
def test_only_a_stated_noise_excuses_a_break_in_a_verification(noise):
    problem = rego.Problem(**vars(PROBLEM) | {"noise": noise})
    study, generator = rego.Study(problem, seed=0), random.Random(0)
    spread = [(x, e) for x in (0, 0.3, 0.6, 1) for e in (-0.1, 0, 0.1)]
    for x, e in spread + [(0.55 + i / 100, 0.1) for i in range(13)]:
        study.add({"x": x, "e": e}, {"f": x, "g": x - e + generator.gauss(0, 0.01)})
    result = study.result()
    assert result.feasible
    assert any("take g to be noisy, by about 0.0" in w for w in result.warnings) == (noise is None)
    shift = result.design["x"] - 0.1 - 0.499
    checked = rego.verify(study, lambda x: {"f": x["x"], "g": x["x"] - x["e"] - shift})
    assert checked.comparisons[1].holds is False
    assert checked.result.feasible == study.result().feasible == (noise is not None)
    assert ("within noise" if noise else "BROKEN") in str(checked)


def test_a_break_that_verification_saw_is_not_later_put_down_to_noise():
    def rough(x):
        ripple = (
            0.05 if (x["n"], x["e"]) == (3, 1) else 0.02 * math.sin(997 * x["n"] + 311 * x["e"])
        )
        return {"f": x["n"] + x["e"], "g": 1.355 - 0.3 * x["n"] + 0.5 * x["e"] + ripple}

    limits = {"g": (None, 1)}
    problem = rego.Problem(
        {"n": rego.Integer(1, 6)}, environment={"e": (0, 1)}, minimize="f", constraints=limits
    )
    study = rego.Study(problem, seed=0)
    for x in ({"n": n, "e": i / 10} for n in range(1, 7) for i in range(11) if (n, i) != (3, 10)):
        study.add(x, rough(x))
    assert study.result().feasible and not rego.verify(study, rough).result.feasible
    study.add({"n": 6, "e": 0.55}, rough({"n": 6, "e": 0.55}))
    assert not (study.result().feasible and study.result().design == {"n": 3})


def test_a_strategy_of_ones_own_is_verified_on_its_own_models(study):
    class Own:
        surrogate = "a name, and no factory"
        propose = rego.strategies.SpaceFilling().propose

        def recommend(self, data, confidence):
            return rego.strategies.SpaceFilling(surrogate=fit).recommend(data, confidence)

    def fit(inputs, values):
        sizes.append(len(inputs))
        return rego.surrogates.KrigingFit()(inputs, values)

    other, sizes = rego.Study(PROBLEM, strategy=Own()), []
    other.add_from(study)
    assert rego.verify(other, simulate, {"x": 0.9}).result.feasible
    assert sizes[-1] == len(other.trials) == 13
