"""A study is its journal: stopping, reloading and torch's defaults change nothing."""

import pytest
import torch
from botorch.models.model import Model

import rego_torch as rego
from rego_torch.strategies import Adaptive, Proposal, Rego, Thompson
from rego_torch.surrogates import CachedPrediction, KrigingFit, WarmStart
from tests.long_runs import Blind, blind

COLUMN = rego.problems.get("column")


def step(study):
    trial = study.ask()
    study.tell(trial, COLUMN.simulate(trial.inputs))


@pytest.mark.parametrize("strategy", [None, Rego(n_initial=10), Thompson(n_initial=10)])
def test_a_study_reopened_before_every_ask_makes_the_same_trials(strategy, tmp_path):
    path, unbroken = tmp_path / "j.jsonl", rego.Study(COLUMN.problem, seed=0, strategy=strategy)
    for _ in range(13):
        step(unbroken)
        with rego.Study(COLUMN.problem, seed=0, strategy=strategy, journal=path) as study:
            step(study)
    assert study.trials == unbroken.trials
    assert rego.Study.load(path).result() == unbroken.result()


def test_a_loaded_study_has_the_options_that_it_ran_with(tmp_path):
    path, strategy = (
        tmp_path / "j.jsonl",
        Rego(kappa=0, n_initial=8, surrogate=KrigingFit(warp=True)),
    )
    ran = rego.optimize(COLUMN.problem, COLUMN.simulate, 9, seed=0, strategy=strategy, journal=path)
    loaded = rego.Study.load(path).result()
    assert (loaded.design, loaded.warnings) == (ran.design, ran.warnings)
    assert rego.Study.load(path, strategy="rego").result().design != ran.design


def test_a_part_that_cannot_be_stored_is_named_and_asked_for(tmp_path):
    def my_model(inputs, values):
        return KrigingFit()(inputs, values)

    path, strategy = tmp_path / "j.jsonl", Adaptive(surrogate=my_model)
    rego.Study(COLUMN.problem, strategy=strategy, journal=path).ask()
    assert "my_model, which a journal cannot keep" in rego.Study.load(path).result().warnings[0]
    given = rego.Study.load(path, strategy=strategy).result()
    assert not any("my_model" in warning for warning in given.warnings)


class Counting(Blind):
    def __init__(self, extra=None):
        self.seen, self.extra = [], extra

    def propose(self, data):
        self.seen.append(data.state)
        state = {"count": (data.state or {"count": 0})["count"] + 1, "extra": self.extra}
        point = super().propose(data)
        return Proposal(point.design, point.uncertainty, state=state)


def test_a_strategys_state_survives_a_resume_but_not_a_discard_or_another_strategy(tmp_path):
    path, strategy = tmp_path / "j.jsonl", Counting((1, 2))

    def ask():
        return rego.Study(blind().problem, seed=0, strategy=strategy, journal=path).ask()

    ask(), ask()
    blind(path).fail(0)
    ask()
    blind(path).discard(0)
    ask()
    blind(path).ask()
    ask()
    kept = [{"count": count, "extra": [1, 2]} for count in (1, 2)]
    assert strategy.seen == [None, *kept, None, None]


def test_a_state_that_no_journal_could_keep_is_refused():
    with pytest.raises(ValueError, match="which a journal can keep"):
        rego.Study(blind().problem, strategy=Counting(torch.ones(1))).ask()


class Foreign(Model):
    """No `Kriging`, and unable to predict but through the protocol."""

    num_outputs = 3

    def __init__(self, predictor):
        super().__init__()
        self.cached = predictor

    def predictor(self):
        return self.cached

    def posterior(self, *args, **kwargs):
        pytest.fail("posterior was called")


def test_a_plug_in_gets_a_warm_start_and_its_own_predictor():
    states = []

    class Factory:
        def __call__(self, inputs, values):
            return Foreign(KrigingFit()(inputs, values).predictor())

        def refit(self, inputs, values, state, *, final):
            states.append((state, final))
            return self(inputs, values), len(inputs)

    assert isinstance(Factory(), WarmStart) and isinstance(Foreign(None), CachedPrediction)
    study = rego.Study(COLUMN.problem, seed=0, strategy=Rego(surrogate=Factory(), n_initial=8))
    study.run(COLUMN.simulate, 10)
    assert states == [(None, False), (8, False), (9, True)]


def test_the_default_dtype_changes_nothing():
    found = []
    for dtype in torch.float64, torch.float32:
        torch.set_default_dtype(dtype)
        try:
            study = rego.Study(COLUMN.problem, seed=0)
            found.append((study.run(COLUMN.simulate, 10), study.trials))
        finally:
            torch.set_default_dtype(torch.float32)
    assert found[0] == found[1]
