"""Formulas, categories, steps, units, a starting design and revision, each judged by hand."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._space.bounds import exact_worst_cases
from rego_torch.strategies import Proposal, Rego, SpaceFilling

STIFFNESS, LOAD = {"steel": 210.0, "brass": 100.0}, {"wind": 1.0, "snow": 1.6}
TUBE = {
    "design": {"inner": (5, 30), "outer": (5, 30), "metal": rego.Category(STIFFNESS)},
    "environment": {"case": rego.Category(LOAD)},
    "error": rego.Box({"inner": 0.1, "outer": 0.1}),
    "formulas": {"wall": "outer - inner", "area": "pi * (outer**2 - inner**2)"},
    "minimize": "area",
    "constraints": {"wall": (2, None), "sag": (None, 1)},
    "steps": {"inner": 0.5, "outer": 0.5},
    "units": {"inner": "mm", "outer": "mm", "sag": "mm", "area": "mm2"},
}
START = {"inner": 10.2, "outer": 16, "metal": "brass"}


def tube(x):
    return {
        "sag": LOAD[x["case"]] * 8e6 / STIFFNESS[x["metal"]] / (x["outer"] ** 4 - x["inner"] ** 4)
    }


def strut(**changes):
    options = {"error": rego.Box({"wall": 0.1}), "minimize": "mass"}
    options |= {"design": {"wall": (1, 5)}, "constraints": {"stress": (None, 45)}}
    return rego.Problem(**options | changes)


def simulate_strut(x):
    return {"mass": 3 * x["wall"], "stress": 100 / x["wall"], "cost": (x["wall"] - 4) ** 2}


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    journal = tmp_path_factory.mktemp("tube") / "tube.jsonl"
    with rego.Study(rego.Problem(**TUBE), seed=0, journal=journal) as study:
        return study, study.run(tube, 40, rtol=0.01, start=START), journal


def test_the_answer_is_the_best_on_the_grid_with_the_right_metal(solved):
    _, result, _ = solved
    area, inner, outer = min(
        (math.pi * ((o + 0.1) ** 2 - (i - 0.1) ** 2), i, o)
        for i, o in itertools.combinations(np.arange(5, 30.1, 0.5), 2)
        if o - i >= 2.2
        and tube({"inner": i + 0.1, "outer": o - 0.1, "metal": "steel", "case": "snow"})["sag"] <= 1
    )
    assert result.design == {"inner": inner, "outer": outer, "metal": "steel"}
    assert result.feasible and result.verified and result.status == "converged"
    assert result.worst_case["sag"].inputs["case"] == "snow"
    assert result.worst_case["area"].value == pytest.approx(area, rel=1e-12)
    assert result.worst_case["area"].std == result.worst_case["wall"].std == 0
    assert "sag (mm)" in str(result) and "Rounding" not in str(result)


def test_the_starting_design_is_simulated_first_and_compared(solved):
    study, result, _ = solved
    assert study.trials[0].inputs == START | {"case": "snow"}
    area = math.pi * (16.1**2 - 10.1**2)
    assert result.start.design == START and not result.start.feasible
    assert result.improvement == pytest.approx(area - result.worst_case["area"].value)
    assert "The starting design breaks the limit on sag" in " ".join(str(result).split())


def test_the_journal_gives_it_all_back(solved):
    study, result, journal = solved
    loaded = rego.Study.load(journal)
    assert loaded.problem == study.problem and loaded.trials == study.trials
    assert loaded.trials[0].outputs["wall"] == pytest.approx(5.8)
    again = pickle.loads(pickle.dumps(loaded)).result()
    assert (again.design, again.improvement) == (result.design, result.improvement)


def test_the_order_of_a_category_does_not_matter(solved):
    design = TUBE["design"] | {"metal": rego.Category(["brass", "steel"])}
    study = rego.Study(rego.Problem(**TUBE | {"design": design}), seed=0, start=START)
    assert study.problem == solved[0].problem
    for earlier in solved[0].trials[:9]:
        trial = study.ask()
        assert study.tell(trial, tube(trial.inputs)).inputs == earlier.inputs


def test_what_is_learnt_of_one_category_informs_the_others():
    factors = {"a": 1.0, "b": 3.0, "c": 2.0}
    study = rego.Study(rego.Problem({"x": (1, 4), "kind": rego.Category(factors)}, minimize="f"))
    for kind, x in [*(("a", x) for x in np.linspace(1, 4, 9)), ("b", 4), ("b", 3), ("c", 4)]:
        study.add({"x": x, "kind": kind}, {"f": factors[kind] * x**-2})
    space = rego.Space(study.problem)
    fitted = study._engine.answer(None).found.fitted
    design = space.encode_designs([{"x": 1.5, "kind": "b"}])[0]
    value = fitted.estimate(design, torch.zeros(1, 0, dtype=torch.float64), True).values
    assert float(value) == pytest.approx(3 / 1.5**2, rel=0.01)


class Careless(SpaceFilling):
    """A user's strategy that knows nothing of formulas."""

    def propose(self, data):
        space = data.space
        return Proposal(*(r.sample(1, data.seed)[0] for r in (space.design, space.uncertainty)))


@pytest.mark.parametrize(
    "strategy",
    [None, Rego(n_initial=5), "thompson", "confidence-bound", Careless()],
    ids=lambda strategy: strategy if isinstance(strategy, str) else type(strategy).__name__,
)
def test_no_simulation_breaks_a_formula_that_leaves_under_one_percent(strategy):
    problem = rego.Problem(
        {"a": (0, 10), "b": (0, 10)},
        error=rego.Box({"a": 0.01}),
        formulas={"off": "hypot(a - 7, b - 2)"},
        minimize="f",
        constraints={"off": (None, 0.5)},
    )
    study = rego.Study(problem, seed=0, strategy=strategy)
    with ThreadPoolExecutor(2) as pool:
        result = study.run(lambda x: {"f": x["a"] + x["b"]}, 9, workers=2, executor=pool)
    points = [(t.inputs["a"], t.inputs["b"]) for t in study.trials]
    assert len(set(points)) == 9 and all(math.dist(p, (7, 2)) <= 0.5 + 1e-12 for p in points)
    a, b = result.design.values()
    assert result.feasible and math.hypot(abs(a - 7) + 0.01, b - 2) <= 0.5
    assert a + b == pytest.approx(9.01 - 0.5 * 2**0.5, abs=0.02)


def test_a_part_of_the_box_that_no_sample_hits_is_found():
    names = "abcd"
    off = "hypot(" + ", ".join(f"{name} - 0.3" for name in names) + ")"
    problem = rego.Problem(
        dict.fromkeys(names, (0, 1)),
        formulas={"off": off},
        minimize="f",
        constraints={"off": (None, 0.01)},
    )
    study = rego.Study(problem, seed=0)
    points = {tuple(study.ask().inputs.values()) for _ in range(7)}
    assert len(points) == 7 and all(math.dist(p, [0.3] * 4) <= 0.01 + 1e-13 for p in points)


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": {"size": (5.05, None)}},  # some inputs pass, but no design always does
        {"constraints": {"size": (2.3, 2.7)}, "steps": {"wall": 1}},
        {"formulas": {"size": "sqrt(-wall)"}, "constraints": {"size": (None, 9)}},
    ],
)
def test_formulas_that_leave_nothing_are_refused_before_any_simulation(changes, tmp_path):
    problem = strut(**{"formulas": {"size": "wall"}} | changes)
    with pytest.raises(ValueError, match=r"No design meets the limits on the formulas.*size"):
        rego.optimize(problem, pytest.fail, 10, journal=tmp_path / "j")
    assert not list(tmp_path.iterdir())


def test_a_design_on_the_grid_may_lie_right_on_an_exact_limit():
    problem = rego.Problem(
        {"inner": (3.3, 3.3), "outer": (4, 9)},
        formulas={"wall": "outer - inner"},  # 5.3 - 3.3 is a little less than 2
        minimize="mass",
        constraints={"wall": (2, None)},
        steps={"outer": 0.1},
    )
    result = rego.optimize(problem, lambda x: {"mass": x["outer"] ** 2}, 7, seed=0)
    assert repr(result.design["outer"]) == "5.3"
    assert result.feasible and result.verified and result.limits["wall"].margin == 0


def test_the_best_on_the_grid_need_not_be_next_to_the_best_off_it():
    problem = rego.Problem(
        {"a": (0, 10), "b": (0, 10)},
        formulas={"gain": "5 * a + 8 * b", "one": "a + b", "two": "5 * a + 9 * b"},
        maximize="gain",
        constraints={"one": (None, 6), "two": (None, 45)},
        steps={"a": 1, "b": 1},
    )
    # Off the grid it is (2.25, 3.75).
    assert rego.optimize(problem, lambda x: {}, 4, seed=0).design == {"a": 0, "b": 5}


def test_a_formula_of_simulated_outputs_is_modelled_and_fails_its_trial_if_it_has_no_value():
    formulas = {"root": "sqrt(stress - 25)"}
    study = rego.Study(strut(formulas=formulas, constraints={"root": (None, 5)}), seed=0)
    lost = study.add({"wall": 5}, simulate_strut({"wall": 5}))
    assert lost.status == "failed" and "'root' is nan" in lost.reason
    result = study.run(simulate_strut, 13)
    assert result.feasible and result.design["wall"] == pytest.approx(2.1, abs=0.01)
    study.revise(strut())
    assert study.trials[0].status == "done" and "root" not in study.trials[0].outputs


@pytest.fixture(scope="module")
def strut_study():
    study = rego.Study(strut(), seed=0)
    study.run(simulate_strut, 10)
    return study


@pytest.fixture
def study(strut_study):
    return pickle.loads(pickle.dumps(strut_study))


def test_a_result_says_when_rounding_would_break_a_limit(study):
    result = study.result()  # 2.3222... is safe, and 2.32 is not
    assert "to 3 digits would break the limit on stress" in str(result)
    assert "bound" not in codes(result)
    study.revise(strut(constraints={"stress": (None, 100 / 2.226)}))  # 2.326 rounds up
    assert "to 3 digits" not in str(study.result())


def test_a_design_on_a_bound_is_warned_of(study):
    study.revise(strut(design={"wall": (3, 5)}))
    (warning,) = [w for w in study.result().warnings if w.code == "bound"]
    assert "wall is at its lower bound, 3" in warning


def test_a_revision_keeps_every_simulation_and_survives_a_resume(study, tmp_path):
    revised = strut(minimize="cost", constraints={"stress": (None, 25)}, steps={"wall": 0.25})
    with rego.Study(strut(), seed=0, journal=tmp_path / "j") as first:
        first.add_from(study)
        changes = first.revise(revised)
        assert "constraints.stress was (None, 45.0) and is now (None, 25.0)" in changes
        assert first.revise(revised) == []
    with pytest.raises(rego.JournalError, match="revise"):
        rego.Study(strut(), journal=tmp_path / "j")
    with rego.Study(revised, journal=tmp_path / "j") as again:
        result = again.run(simulate_strut, 13)
        assert [t.outputs for t in again.trials[:10]] == [t.outputs for t in study.trials]
    assert result.feasible and result.design == {"wall": 4.25}


def test_a_formula_hides_a_recorded_output_only_while_it_stands(study):
    before = study.trials
    study.revise(strut(formulas={"mass": "4 * wall"}))
    assert study.trials[0].outputs["mass"] == 4 * before[0].inputs["wall"]
    study.revise(strut())
    assert study.trials == before


def test_a_tighter_tolerance_frees_a_design_that_broke_its_limit(study):
    study.revise(strut(design={"wall": (2.25, 5)}, steps={"wall": 0.25}))
    study._ledger.record([rego.Trial(id=10, inputs={"wall": 2.15}, design={"wall": 2.25})])
    study.tell(10, simulate_strut({"wall": 2.15}))
    study.revise(strut(design={"wall": (2.25, 5)}, steps={"wall": 0.25}, error=rego.Ball(0.01)))
    result = study.result()
    assert result.design == {"wall": 2.25} and result.probability > 0.5


def test_a_category_may_be_dropped_and_added(solved):
    study = pickle.loads(pickle.dumps(solved[0]))
    design = TUBE["design"] | {"metal": rego.Category(["steel", "bronze"])}
    study.revise(rego.Problem(**TUBE | {"design": design}))
    assert len(study.trials) == len(solved[0].trials)
    assert {"outside", "start"} <= set(codes(result := study.result())) and result.start is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"environment": {"load": (1, 2)}}, "new variable 'load'.*Start a new study"),
        ({"design": {"size": (1, 5)}, "error": None}, "new variable 'size'"),
        ({"design": {"wall": rego.Category(["thin"])}, "error": None}, "number and a category"),
        ({"minimize": "noise"}, "recorded no number for 'noise'"),
        ({"formulas": {"w": "wall"}, "constraints": {"w": (9, None)}}, "No design meets"),
    ],
)
def test_a_revision_that_old_simulations_cannot_serve_is_refused(study, changes, words):
    with pytest.raises(ValueError, match=words):
        study.revise(strut(**changes))
    assert study.problem == strut() == study._ledger.contents.problem


def test_a_starting_design_that_holds_is_shown_to():
    result = rego.optimize(strut(), simulate_strut, 12, seed=0, start={"wall": 3})
    assert result.start.feasible and result.start.limits["stress"].value == pytest.approx(100 / 2.9)
    assert result.improvement == pytest.approx(3 * (3 - 2.3222), abs=0.01)


def test_a_starting_design_is_checked_and_never_simulated_against_a_formula():
    with pytest.raises(ValueError, match="The start's 'wall' is 9"):
        rego.optimize(strut(), pytest.fail, 12, start={"wall": 9})
    problem = strut(formulas={"size": "wall"}, constraints={"size": (2, None)})
    study = rego.Study(problem, seed=0, start={"wall": 1.5})
    result = study.run(simulate_strut, 8)
    assert min(trial.inputs["wall"] for trial in study.trials) >= 2
    assert result.start.limits["size"].margin == pytest.approx(-0.6)


def test_a_formula_is_a_coordinate_of_the_models():
    problem = rego.Problem(
        {"inner": (50, 195), "outer": (60, 200)},
        formulas={"wall": "outer - inner"},
        minimize="f",
        constraints={"wall": (2, 20)},
    )
    study = rego.Study(problem, seed=0)
    for trial in [study.ask() for _ in range(8)]:
        outer, inner = trial.inputs["outer"], trial.inputs["inner"]
        study.tell(trial, {"f": 1e7 / (outer - inner) / outer**3})
    fitted = study._engine.answer(None).found.fitted
    design = fitted.space.encode_designs([{"inner": 120, "outer": 123}])[0]
    value = fitted.estimate(design, torch.zeros(3, 0, dtype=torch.float64), True).values[0]
    assert float(value) == pytest.approx(1e7 / 3 / 123**3, rel=1e-3)


def test_simulations_carry_over_once_and_without_the_other_studys_formulas():
    design = {"wall": (1, 5), "metal": rego.Category(["steel", "brass"])}
    limits = {"root": (None, 5), "cost": (None, 9)}
    old = rego.Study(
        strut(design=design, formulas={"root": "sqrt(stress - 25)"}, constraints=limits)
    )
    for wall, metal, cost in (2, "steel", 1), (5, "brass", 1), (3, "steel", math.nan):
        old.add({"wall": wall, "metal": metal}, simulate_strut({"wall": wall}) | {"cost": cost})
    assert old.add_from(old) == old.add_from(old.trials) == 0
    new = rego.Study(strut(design=design | {"metal": rego.Category(["steel"])}))
    assert (new.add_from(old), new.add_from(old), new.add_from(old.trials)) == (3, 0, 0)
    assert [t.status for t in new.trials] == ["done"] * 3
    assert "root" not in new.trials[0].outputs


def test_a_journal_keeps_its_starting_design_until_it_is_dropped(tmp_path):
    rego.Study(strut(), journal=tmp_path / "j", start={"wall": 3}).close()
    for start, first in (None, True), ({}, False):
        with rego.Study(strut(), journal=tmp_path / "j", start=start) as study:
            assert (pickle.loads(pickle.dumps(study)).ask().design == {"wall": 3}) is first


def test_formulas_with_no_value_in_much_of_the_box_cost_no_accuracy():
    problem = rego.Problem(
        {"x": (0, 4), "y": (0, 1)},
        error=rego.Box({"x": 0.1}),
        formulas={"f": "sqrt(x - 1) + y", "g": "log(x - y - 0.5)"},
        minimize="f",
        constraints={"g": (0, 1)},
    )
    result = rego.optimize(problem, lambda x: {}, 5, seed=0)
    assert result.feasible and result.design["y"] == 0
    assert -1e-12 <= result.worst_case["f"].value - 0.7**0.5 <= result.gap < 1e-3


def test_new_units_leave_the_search_where_it_was(study):
    other = pickle.loads(pickle.dumps(study))
    other.revise(strut(units={"wall": "mm"}))
    assert other.ask() == study.ask()


def test_a_trial_that_lacked_one_output_counts_once_that_is_dropped():
    study = rego.Study(strut())
    assert study.add({"wall": 2}, {"mass": 6, "stress": math.nan}).status == "failed"
    study.revise(strut(constraints={}))
    assert (study.trials[0].status, study.trials[0].reason) == ("done", None)


def test_a_formula_sees_whole_numbers_as_they_are():
    for most in range(4, 30):
        options = {"formulas": {"f": "floor(n) + ceil(n)"}, "minimize": "f"}
        space = rego.Space(rego.Problem({"n": rego.Integer(1, most)}, **options))
        designs = space.design.levels[0][:, None]
        values = space.exact.values(space.inputs(designs, designs[:, :0]))
        assert values.flatten().tolist() == list(range(2, 2 * most + 1, 2))


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("0.01 / (w - 3 * x - 0.37)", False),
        ("0.01 * (w - 3 * x - 0.37) ^ -1", False),
        ("tan(w + x) / 1e9", False),
        ("sqrt(w - 9.99 - x)", False),
        ('0.01 / (w + 1) / ((side == "left") - 0.5)', True),
    ],
)
@pytest.mark.parametrize("limited", [True, False])
def test_a_formula_with_no_value_somewhere_in_the_set_does_not_hold(formula, holds, limited):
    problem = rego.Problem(
        {"x": (0, 1)},
        environment={"w": (0, 10), "side": rego.Category(["left", "right"])},
        formulas={"amp": formula, "size": "x"},
        minimize="size" if limited else "amp",
        constraints={"amp" if limited else "size": (None, 1e9)},
    )
    space = rego.Space(problem)
    places = space.uncertainty.scenarios(8, 0)[:2].numpy()
    assert exact_worst_cases(space, places[0, :1] * 0, places)[2].any() != holds


def test_a_design_with_a_pole_in_its_set_is_not_feasible():
    problem = rego.Problem(
        {"x": (0, 1)},
        environment={"w": (0, 10)},
        formulas={"amp": "0.01 / (w - 3 * x - 0.37)"},
        minimize="f",
        constraints={"amp": (None, 1e6)},
    )
    result = rego.optimize(problem, lambda x: {"f": x["x"]}, 4, seed=0)
    assert not result.feasible and result.limits["amp"].value == math.inf


def test_the_nominal_problem_keeps_a_formula_of_a_category():
    options = {"environment": TUBE["environment"], "formulas": {"mass": '2 + (case == "wind")'}}
    study = rego.Study(strut(**options).nominal())
    assert study.add({"wall": 3}, {"stress": 1}).outputs["mass"] == 2
    assert rego.Space(study.problem).exact.values(torch.zeros(1, dtype=torch.float64)) == 2


def test_a_given_design_between_steps_is_simulated_as_it_is():
    space = rego.Space(rego.Problem({"n": rego.Integer(1, 9)}, minimize="f", steps={"n": 2}))
    designs = space.encode_designs([{"n": n} for n in range(1, 10)])
    assert [space.decode(design, design[:0])["n"] for design in designs] == list(range(1, 10))


def test_a_stored_journal_with_a_start_and_a_revision_opens():
    study = rego.Study.load(Path(__file__).parents[1] / "fixtures" / "journal-v2-revised.jsonl")
    limits = {"wall": (3, None), "sag": (None, 0.5)}
    assert study.problem == rego.Problem(**TUBE | {"constraints": limits})
    assert study._ledger.contents.start == START and len(study.trials) == 11
    for trial in study.trials:
        wall = trial.inputs["outer"] - trial.inputs["inner"]
        assert (trial.outputs["sag"], trial.outputs["wall"]) == (tube(trial.inputs)["sag"], wall)
