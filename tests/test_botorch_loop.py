"""The example that uses the solvers and acquisition functions with no Study."""

import pytest
import torch

from examples import botorch_loop


def test_a_plain_botorch_loop_finds_the_closed_form_answer():
    with torch.random.fork_rng([]):
        design, worst = botorch_loop.run(iterations=4)
    assert design == pytest.approx({"x": 0.5, "y": 0.7}, abs=0.02)
    assert worst == pytest.approx(0.98, abs=0.01)
