import pytest
import torch

import rego_torch as rego
from rego_torch._records.trial import without_bugs

STATUS = {"d": "done", "f": "failed", "a": "failed", "p": "pending"}


@pytest.mark.parametrize(
    ("history", "kept"),
    [
        ("f" * 10 + "df", "df"),
        ("dfd" + "f" * 5 + "p" + "f" * 5 + "d", "dfdpd"),
        ("f" * 9 + "d", "f" * 9 + "d"),
        ("d" + "f" * 12, "d" + "f" * 12),
        ("a" * 12 + "d", "a" * 12 + "d"),
    ],
)
def test_only_a_long_streak_of_our_own_failures_that_has_ended_is_forgotten(history, kept):
    trials = [
        rego.Trial(id=i, inputs={}, status=STATUS[c], source="added" if c == "a" else "run")
        for i, c in enumerate(history)
    ]
    assert "".join(history[trial.id] for trial in without_bugs(trials)) == kept


def test_an_extra_output_that_cannot_be_listed_does_not_cost_its_simulation():
    study = rego.Study(rego.Problem({"x": (0, 1)}, minimize="f"))
    trial = study.add({"x": 0}, {"f": 1, "matrix": torch.eye(2).to_sparse()})
    assert trial.status == "done" and "sparse" in trial.outputs["matrix"]
