"""Arguments taken apart, compared and put together again."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
import torch

from rego_torch._batching import WITHHELD, Each, Padded, Seed
from rego_torch._batching.trees import Tree, Unstackable, put_together, stacked


class Pair(NamedTuple):
    left: object
    right: object


@dataclass
class Holder:
    held: object

    def method(self):
        return self.held


@dataclass
class Secretive(Holder):
    def _batch_state(self):
        return {"held": WITHHELD}


@dataclass
class Common:
    _batch_state = None


def rebuilt(value, leaves=None):
    tree = Tree(value)
    return put_together(tree.structure, iter(leaves or tree.leaves), [])


def test_a_value_comes_back_with_new_leaves_in_the_places_of_the_old():
    a, b, common = torch.zeros(2), torch.zeros(3), Common()
    holder = Holder(b)
    value = {
        "pair": Pair(a, [1, "x", None]),
        "calls": (holder.method, partial(max, a)),
        "c": common,
    }
    found = rebuilt(value, ["first", "second"])
    assert found["pair"] == Pair("first", [1, "x", None])
    assert found["calls"][0]() == "second"
    assert found["calls"][1]("a") == "first"
    assert found["c"] is common
    assert holder.held is b


def test_an_object_that_is_met_twice_stays_one_even_in_a_cycle():
    holder = Holder(None)
    holder.held = [holder]
    first, second = rebuilt((holder, holder))
    assert first is second is first.held[0] is not holder


@pytest.mark.parametrize(
    ("one", "other", "is_alike"),
    [
        (torch.zeros(2), torch.ones(2), True),
        (torch.zeros(2), torch.zeros(3), False),
        (torch.zeros(2), torch.zeros(2).double(), False),
        (np.zeros(2), np.ones(2), True),
        (Padded(np.zeros((1, 2))), Padded(np.zeros((4, 2))), True),
        (Padded(np.zeros((1, 2))), Padded(np.zeros((1, 3))), False),
        (Seed(1), Seed(2) + 1, True),
        (Each("a"), Each("b"), True),
        (Each("a"), Each("ab"), False),
        (1, 2, False),
        (1, True, False),
        (Common(), Common(), False),
        (Holder(1), Holder(2), False),
        (Secretive(1), Secretive(2), True),
    ],
)
def test_what_can_be_stacked(one, other, is_alike):
    assert (Tree(one).structure == Tree(other).structure) is is_alike


def test_short_rows_are_filled_with_their_last_and_facts_are_joined():
    rows = stacked([Padded(np.array([1, 2])), Padded(np.array([3, 4, 5]))])
    assert rows.tolist() == [[1, 2, 2], [3, 4, 5]]
    assert stacked([Each("ab"), Each("ac")]) == tuple("abac")
    assert stacked([Seed(2**40), Seed(1)]).tolist() == [2**40, 1]


def test_what_is_withheld_cannot_be_used():
    with pytest.raises(TypeError, match="keeps to itself"):
        bool(rebuilt(Secretive(1)).held)


def test_parameters_are_refused():
    with pytest.raises(Unstackable, match="parameters"):
        Tree(torch.nn.Linear(1, 1))
