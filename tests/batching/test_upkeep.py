"""What is kept lasts as long as its owner, and large distances come in pieces."""

import copy
import gc
import pickle
import weakref
from pathlib import Path

import pytest
import torch

import rego_torch as rego
from rego_torch import _distances
from rego_torch._problem.problem import formulas_of
from rego_torch._space.geometry import nearest_designs
from rego_torch._space.variant import Variant
from rego_torch.solvers import Region
from rego_torch.strategies._allowed import allowed_designs
from tests.support import assert_near, uniform


def problem(limit=1.0):
    design, formulas = {"a": (0, 1), "b": (0, 1)}, {"sum": "a + b"}
    return rego.Problem(design, formulas=formulas, minimize="f", constraints={"sum": (None, limit)})


def test_nothing_keeps_a_space_or_its_formulas_alive():
    space = rego.Space(problem())
    assert allowed_designs(space) is not None
    nearest_designs(space, uniform(3, 2, low=0))
    held = [weakref.ref(space), weakref.ref(formulas_of(space.problem))]
    del space
    gc.collect()
    assert [own() for own in held] == [None, None]


def test_a_variant_has_allowed_designs_of_its_own():
    space = rego.Space(problem())
    assert allowed_designs(space).sum(-1).max() > -0.1
    assert allowed_designs(Variant(space, problem(0.5))).sum(-1).max() <= -1


def test_parsed_formulas_follow_an_edit_and_stay_out_of_copies():
    own = problem()
    assert formulas_of(own) is formulas_of(own)
    assert rego.Problem(**vars(own)) == copy.deepcopy(own) == pickle.loads(pickle.dumps(own))
    own.formulas["sum"] = "a - b"
    assert formulas_of(own).values({"a": 3.0, "b": 1.0}) == {"sum": 2.0}


def test_a_sample_is_the_same_whatever_was_drawn_before_and_in_which_mode():
    region = Region(3)
    with torch.inference_mode():
        region.sample(100, 1)
    found = region.sample(5, 2)
    assert torch.equal(found, Region(3).sample(5, 2))
    assert not found.is_inference()


@pytest.mark.parametrize(
    "shapes", [((40, 2), (3, 2)), ((3, 2), (40, 2)), ((30, 1, 2, 2), (3, 2, 2))], ids=str
)
def test_no_call_of_cdist_gets_too_many_pairs(shapes, monkeypatch):
    sizes, cdist = [], torch.cdist

    def counted(*args, **kwargs):
        sizes.append((found := cdist(*args, **kwargs)).numel())
        return found

    monkeypatch.setattr(_distances, "_PAIRS", 16)
    monkeypatch.setattr(torch, "cdist", counted)
    a, b = uniform(*shapes[0]), uniform(*shapes[1], seed=1)
    expected = (a.unsqueeze(-2) - b.unsqueeze(-3)).norm(dim=-1)
    assert_near(_distances.distances(a, b), expected, 1e-14)
    assert max(sizes) < 16


def test_few_files_know_of_batches():
    files = Path(rego.__file__).parent.rglob("*.py")
    assert 0 < sum("_batching import" in file.read_text("utf-8") for file in files) <= 15
