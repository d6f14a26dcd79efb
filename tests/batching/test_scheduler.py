"""Tasks in step give what they give alone, from fewer calls."""

from functools import partial

import numpy as np
import pytest
import torch

from benchmarks.counting import Counts
from rego_torch._batching import (
    Each,
    Padded,
    anywhere,
    batched,
    has_company,
    in_step,
    is_stacked,
    meet,
    over_rows,
    read,
)
from tests.support import tensor


def together(task, count=4):
    return in_step([partial(task, i) for i in range(count)])


def width(values):
    seen = []
    over_rows(lambda rows: seen.append(len(rows)) or (rows,), values)
    return seen[0] // len(values)


def doubler(widths):
    @batched
    def double(values):
        widths.append(width(values))
        return 2 * values

    return double


def test_calls_of_one_shape_run_as_one_and_each_task_gets_its_own():
    double = doubler(widths := [])
    found = together(lambda i: double(tensor([i] * (1 + (i == 2)))).tolist())
    assert found == [[0], [2], [4, 4], [6]]
    assert sorted(widths) == [1, 3]


def test_with_no_batch_everything_does_its_job():
    meet(3)
    assert read(doubler([])(tensor([1]))) == [[2]]
    assert (has_company(), is_stacked()) == (False, False)
    assert together(lambda _: (has_company(), is_stacked()), 2) == [(True, False)] * 2


def test_tasks_that_took_a_longer_branch_catch_up_once_the_order_has_been_seen():
    double = doubler(widths := [])
    detour = doubler(widths)

    def task(i):
        for _ in range(2):
            meet(0)
            widths.clear()
            value = tensor([1])
            for _ in range(i):
                value = detour(value)
            value = double(value)
        return value.item()

    assert together(task) == [2, 4, 8, 16]
    assert widths == [3, 2, 1, 4]


def test_the_lowest_rank_leaves_a_meeting_first():
    order = []

    def task(i):
        for rank in range(2 - i, 3):
            meet(rank)
            order.append((rank, i))

    together(task, 3)
    assert order == [(0, 2), (1, 1), (1, 2), (2, 0), (2, 1), (2, 2)]


def test_padded_rows_and_anywhere_reach_a_stack():
    @batched
    def function(values, rows):
        return values[rows.rows].max(), anywhere(values > 25), is_stacked()

    def task(i):
        most, *rest = function(tensor([10, 20, 10 * i]), Padded(np.arange(i)))
        return most.item(), *rest

    found = in_step([partial(task, i) for i in (1, 2, 3)])
    assert found == [(most, True, True) for most in (10, 20, 30)]


def test_a_function_over_rows_sees_those_of_all_and_each_task_gets_its_own_back():
    seen = []

    @batched
    def function(values, flips):
        def flip(rows):
            seen.append(len(rows))
            return (rows * tensor([-1 if own else 1 for own in flips]),)

        return over_rows(flip, values)[0], flips

    found = together(lambda i: function(tensor([i, 9]), Each((i == 1, i == 2))), 3)
    assert [values.tolist() for values, _ in found] == [[0, 9], [-1, 9], [2, -9]]
    assert [flips for _, flips in found] == [(False, False), (True, False), (False, True)]
    assert seen == [6]


def test_a_result_that_is_the_same_for_all_is_not_shared():
    constant = batched(lambda _: torch.zeros(1))

    def task(i):
        own = constant(tensor([i])).add_(i)
        meet(0)
        return own.item()

    assert together(task) == [0, 1, 2, 3]


def test_reads_keep_their_kinds_and_cost_one_transfer():
    given = [
        (tensor([i + 0.5] * i), torch.tensor(2**52 + i), torch.tensor([i > 1])) for i in range(4)
    ]
    with Counts() as counts:
        found = together(lambda i: read(*given[i]))
    assert repr(found) == repr([[part.tolist() for part in own] for own in given])
    assert counts.reads.total() == 1


def test_a_tensor_that_was_written_to_is_read_again():
    def task(i):
        values = tensor([i])
        first = read(values)
        values.numpy()[0] += 1  # which torch does not count as a write
        return first + read(values)

    assert together(task, 2) == [[[0], [1]], [[1], [2]]]


def test_what_cannot_be_stacked_runs_alone_and_is_logged_once(caplog):
    double = doubler(widths := [])

    @batched
    def branching(values):
        return double(values if values.sum() > 1 else -values)

    assert together(lambda i: branching(branching(tensor([i]))).item()) == [0, 4, 8, 12]
    (record,) = caplog.records
    assert "branching` runs study by study" in record.message
    assert widths == [4, 4]  # what it calls is still stacked


def test_each_task_has_the_global_generator_and_the_gradient_mode_to_itself():
    def task(i):
        with torch.random.fork_rng(), torch.set_grad_enabled(i % 2 == 0):
            torch.manual_seed(i)
            (first,) = read(torch.rand(()))
            return first, torch.rand(1).item(), torch.is_grad_enabled()

    alone = [task(i) for i in range(4)]
    before = torch.get_rng_state()
    assert together(task) == alone
    assert torch.equal(before, torch.get_rng_state())
    assert torch.is_grad_enabled()


@pytest.mark.parametrize("error", [torch.OutOfMemoryError(), RuntimeError("in any words")])
def test_a_stack_is_halved_until_it_fits_in_memory(error):
    widths = []

    @batched
    def hungry(values):
        widths.append(width(values))
        if widths[-1] > 2:
            raise error
        return -values

    assert together(lambda i: hungry(tensor([i])).item(), 8) == [-i for i in range(8)]
    assert widths == [8, 4, 2, 2, 2, 2]


def test_an_exception_unwinds_the_other_tasks_and_goes_on():
    unwound, inverse = [], batched(torch.linalg.inv)

    def task(i):
        try:
            inverse(tensor([[i - 2]]))
            meet(0)
            pytest.fail("it went on")
        finally:
            unwound.append(i)

    with pytest.raises(torch.linalg.LinAlgError):
        together(task)
    assert sorted(unwound) == [0, 1, 2, 3]
    assert not has_company()
