import math
import random

import numpy as np
import pytest
import torch

import rego_torch as rego
from rego_torch._problem.settings import MAX_SIMULATIONS
from rego_torch.strategies import Proposal, Rego

PROBLEM = rego.Problem(
    {"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f", constraints={"g": (None, 0.6)}
)
strategies = pytest.mark.parametrize("strategy", ["rego", None])


def simulate(inputs):
    return {"f": math.cos(4 * inputs["x"]), "g": inputs["x"]}


def advance(study, count):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, simulate(trial.inputs))
    return [trial.inputs for trial in study.trials]


def never(inputs):
    pytest.fail("a simulation was spent")


ABSENT = f"cuda:{torch.cuda.device_count()}"
# Each pattern holds the culprit, then the cure.
BAD_OPTIONS = [
    ({"budget": 2}, r"budget of 2 is too small.*at least 3"),
    ({"budget": -1}, r"`budget` is -1.*whole number"),
    ({"budget": 10.5}, r"`budget` is 10.5.*whole number"),
    ({"budget": math.inf}, r"`budget` is inf.*whole number"),
    ({"budget": "20"}, r"`budget` is '20'.*whole number"),
    ({"budget": MAX_SIMULATIONS + 1}, rf"{MAX_SIMULATIONS + 1}.*at most {MAX_SIMULATIONS}"),
    ({"seed": -1}, r"`seed` is -1.*whole number"),
    ({"seed": True}, r"`seed` is True.*whole number"),
    ({"strategy": "regoo"}, r"'regoo'.*Did you mean 'rego'"),
    ({"strategy": Rego}, r"Rego.*an instance"),
    ({"device": ABSENT}, rf"'{ABSENT}' is absent.*device=\"cpu\""),
    ({"device": "gpu"}, r"'gpu' is absent.*device=\"cpu\""),
    ({"device": "meta"}, r"'meta' is absent.*device=\"cpu\""),
    ({"confidence": 95}, r"`confidence` is 95.*probability"),
    ({"problem": {"x": (0, 1)}}, r"\{'x': \(0, 1\)\}.*Problem"),
    ({"simulate": "run.sh"}, r"'run.sh'.*function"),
]
GOOD = {"f": 1.0, "g": 0.0}
BAD_CALLS = [
    (lambda s: s.tell(1, {"f": 1.0}), r"'g' is missing.*Return all of \['f', 'g'\]"),
    (lambda s: s.tell(1, GOOD | {"g": "high"}), r"'g' is 'high'.*real number"),
    (lambda s: s.tell(1, GOOD | {"g": None}), r"'g' is None.*real number"),
    (lambda s: s.tell(1, GOOD | {"g": np.ones(2)}), r"'g' is array.*one real number"),
    (lambda s: s.tell(1, GOOD | {"g": np.ma.masked}), r"'g' is masked.*real number"),
    (lambda s: s.tell(1, 3.5), r"3.5.*Return a dict"),
    (lambda s: s.tell(0, GOOD), r"Trial 0 was already told.*`add`"),
    (lambda s: s.fail(0, "late"), r"Trial 0 was already told.*`add`"),
    (lambda s: s.tell(9, GOOD), r"Trial 9 is not one.*pending now: \[1\]"),
    (lambda s: s.tell(-1, GOOD), r"id is -1.*whole number"),
    (lambda s: s.tell(rego.Study(PROBLEM, seed=1).ask(), GOOD), r"Trial 0 is not one.*`ask`"),
    (lambda s: s.add({"X": 0.5}, GOOD), r"'X'.*Did you mean 'x'"),
    (lambda s: s.add({}, GOOD), r"'x' is missing.*Give all"),
    (lambda s: s.add({"x": math.nan}, GOOD), r"'x' is nan.*finite"),
    (lambda s: s.add([0.5], GOOD), r"\[0.5\].*dict"),
    (lambda s: s.add({"x": 0.5}, {"g": 1}), r"'f' is missing.*Return all"),
    (lambda s: s.run(never, 2), r"budget of 2.*at least 3"),
]


@pytest.mark.parametrize(("changes", "message"), BAD_OPTIONS)
def test_a_bad_option_is_refused_before_any_simulation(changes, message):
    with pytest.raises(ValueError, match=message):
        rego.optimize(**{"problem": PROBLEM, "simulate": never, "budget": 20} | changes)


@pytest.mark.parametrize(("call", "message"), BAD_CALLS)
def test_a_bad_call_names_the_value_and_the_cure_and_changes_nothing(call, message):
    study, untouched = (rego.Study(PROBLEM, seed=0, strategy="rego") for _ in range(2))
    for each in (study, untouched):
        advance(each, 1)
        each.ask()
    with pytest.raises(ValueError, match=message):
        call(study)
    for each in (study, untouched):
        each.tell(1, GOOD)
        each.ask()
    assert study.trials == untouched.trials


def test_a_run_that_bad_outputs_ended_can_go_on_to_its_budget():
    study = rego.Study(PROBLEM, seed=0, strategy="rego")
    with pytest.raises(ValueError, match="'g' is missing"):
        study.run(lambda inputs: {"f": 0.0}, 6)
    assert study.run(simulate, 6).n_evaluations == 6


def test_a_strategy_that_proposes_nonsense_is_refused():
    class Broken(Rego):
        def propose(self, data):
            return Proposal(torch.tensor([math.nan]), torch.zeros(1))

    study = rego.Study(PROBLEM, strategy=Broken())
    with pytest.raises(ValueError, match=r"proposed \[nan\].*finite"):
        study.ask()
    assert study.trials == ()


def test_a_study_holds_simulations_up_to_its_limit_and_no_more():
    assert MAX_SIMULATIONS >= 2000
    study = rego.Study(PROBLEM)
    for i in range(MAX_SIMULATIONS):
        study.add({"x": i / MAX_SIMULATIONS}, GOOD)
    for call in (study.ask, lambda: study.add({"x": 0.5}, GOOD)):
        with pytest.raises(ValueError, match=rf"{MAX_SIMULATIONS} simulations.*Start a new"):
            call()


def test_thirty_variables_and_thirty_constraints_are_searched_with_a_budget_of_2000():
    problem = rego.Problem(
        {f"x{i}": (0, 1) for i in range(20)},
        environment={f"e{i}": (0, 1) for i in range(10)},
        error=rego.Ball(0.01),
        minimize="f",
        constraints={f"g{i}": (None, 0.9) for i in range(30)},
    )
    study = rego.Study(problem, seed=0, strategy=Rego(n_initial=32))

    def until_the_first_modelled_trial(inputs):
        if study.trials[-1].incumbent:
            raise KeyboardInterrupt
        return {"f": sum(inputs.values())} | {f"g{i}": v / 2 for i, v in enumerate(inputs.values())}

    assert study.run(until_the_first_modelled_trial, 2000).interrupted
    assert len(study.trials) == 33
    assert math.isfinite(study.trials[-1].incumbent.value)


def test_trials_record_what_happened_in_any_order():
    study = rego.Study(PROBLEM, seed=0)
    first, second, third = study.ask(), study.ask(), study.ask()
    study.tell(third.id, GOOD | {"mesh": "fine", "modes": np.arange(2)})
    study.fail(first, "mesh did not converge")
    study.add({"x": 0.5}, GOOD | {"f": math.nan})
    failed, pending, done, added = study.trials
    assert [trial.id for trial in study.trials] == [0, 1, 2, 3]
    assert (failed.status, failed.reason) == ("failed", "mesh did not converge")
    assert pending == second
    assert (done.status, done.outputs) == ("done", GOOD | {"mesh": "fine", "modes": [0, 1]})
    assert (added.status, added.design) == ("failed", None)
    assert "'f' is nan" in added.reason
    assert (study.result().n_evaluations, study.result().n_failed) == (3, 2)


def test_changing_what_was_handed_out_does_not_change_the_record():
    study = rego.Study(PROBLEM, seed=0)
    trial, outputs = study.ask(), GOOD | {"log": [1]}
    asked = dict(trial.inputs)
    trial.inputs["x"] = 99.0
    study.tell(trial, outputs).outputs["f"] = 99.0
    outputs["log"].append(2)
    assert (study.trials[0].inputs, study.trials[0].outputs) == (asked, GOOD | {"log": [1]})


def test_the_budget_counts_failed_and_added_simulations_but_does_not_limit_adding():
    study, calls = rego.Study(PROBLEM, seed=0, strategy="rego"), []
    study.add({"x": 0.3}, simulate({"x": 0.3}))
    study.fail(study.ask(), "no licence")
    result = study.run(lambda inputs: calls.append(inputs) or simulate(inputs), 6)
    assert (len(calls), result.n_evaluations, result.n_failed) == (4, 6, 1)
    assert study.run(never, 5).n_evaluations == 6
    assert study.add({"x": 0.4}, GOOD).id == 6


@strategies
def test_pending_trials_get_different_points(strategy):
    study = rego.Study(PROBLEM, seed=0, strategy=strategy)
    advance(study, 10)
    for _ in range(3):
        study.ask()
    assert np.diff(sorted(trial.inputs["x"] for trial in study.trials)).min() > 1e-7


@strategies
def test_a_seed_fixes_the_run_whatever_else_happens(strategy):
    count = 11 if strategy else 6  # past the first samples
    expected = advance(rego.Study(PROBLEM, seed=3, strategy=strategy), count + 2)
    study = rego.Study(PROBLEM, seed=3, strategy=strategy)
    study.result()
    advance(study, count)
    study.result()
    torch.rand(3), np.random.rand(3), random.random()
    assert advance(study, 2) == expected
    assert advance(rego.Study(PROBLEM, seed=4, strategy=strategy), 2) != expected[:2]


def test_a_drawn_seed_is_kept_and_repeats_the_run():
    study = rego.Study(PROBLEM)
    assert advance(study, 3) == advance(rego.Study(PROBLEM, seed=study.seed), 3)
    assert len({rego.Study(PROBLEM).seed for _ in range(3)}) > 1


def test_the_default_dtype_and_the_gradient_mode_do_not_change_the_run():
    def run():
        return advance(rego.Study(PROBLEM, seed=0, strategy=Rego(n_initial=4)), 7)

    expected = run()
    with torch.inference_mode():
        assert run() == expected
    torch.set_default_dtype(torch.float64)
    try:
        assert run() == expected
    finally:
        torch.set_default_dtype(torch.float32)


@strategies
def test_global_state_is_left_as_it_was_found(strategy):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        modes = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
        return generators, np.random.get_state()[2], random.getstate(), modes

    def watched(inputs):
        assert state() == before
        return simulate(inputs)

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        before = state()
        rego.optimize(PROBLEM, watched, 11, strategy=strategy)
        assert state() == before
    finally:
        torch.set_num_threads(threads)


@strategies
def test_a_result_before_any_data_claims_nothing(strategy):
    result = rego.Study(PROBLEM, strategy=strategy).result()
    assert (result.feasible, result.n_evaluations) == (False, 0)
    assert math.isnan(result.worst_case["f"].value)
    assert "too few simulations" in str(result)
