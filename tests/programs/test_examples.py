"""The examples' decks in the real solvers, against closed forms."""

import itertools
import math
import shutil
from pathlib import Path

import pytest

from rego_torch._problem.values import with_formulas
from rego_torch._programs.failure import SimulationFailed
from rego_torch.cli._studies import program_of
from rego_torch.cli._study_file import read_study_file

needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
METALS = {"steel": (210e3, 7.85e-9), "aluminium": (70e3, 2.7e-9)}
ARM = {"width": 13.123456789012345, "height": 40.0, "metal": "steel", "load": 500.0}


@pytest.fixture
def example(folder):
    def copied(name):
        source = Path(__file__).parents[2] / "examples" / name
        runs = shutil.ignore_patterns("*.jsonl", "*.trials")
        shutil.copytree(source, folder, dirs_exist_ok=True, ignore=runs)
        return folder / "study.toml"

    return copied


def simulate(path, inputs):
    file = read_study_file(path)
    with program_of(file) as program:
        outputs = program.simulation(path.with_name("trial"), "0").run(inputs)
    return with_formulas(file.problem, inputs, outputs)


@needs_ccx
@pytest.mark.parametrize(
    "change", [{}, {"metal": "aluminium", "height": 62.0}, {"load": 1.234567890123456e-05}]
)
def test_calculix_agrees_with_beam_theory(example, change):
    width, height, metal, load = (inputs := ARM | change).values()
    outputs, (modulus, density) = simulate(example("calculix"), inputs), METALS[metal]
    sag = load * 600**3 / (3 * modulus * width * height**3 / 12)
    frequency = 1.8751**2 / (2 * math.pi * 600**2) * math.sqrt(modulus * width**2 / 12 / density)
    assert outputs["sag"] == pytest.approx(sag, rel=0.01)
    assert outputs["frequency"] == pytest.approx(frequency, rel=0.02)
    assert outputs["mass"] == pytest.approx(1000 * density * 600 * width * height)


@needs_ccx
def test_an_error_of_calculix_with_exit_code_0_fails_the_trial(example):
    path = example("calculix")
    path.write_text(path.read_text().replace('"ccx", "job"', '"ccx", "other"'))
    with pytest.raises(SimulationFailed, match=r"^The program printed.*\*ERROR"):
        simulate(path, ARM)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspice_agrees_with_the_transfer_function(example):
    path = example("ngspice")
    for c1, celsius in itertools.product([20e-9, 33e-9], [-40, 85]):
        inputs = {"r1": 1e4, "r2": 1e4, "c1": c1, "c2": 1e-8, "temperature": celsius}
        outputs = simulate(path, inputs)
        drift = (1 + 100e-6 * (celsius - 25)) * (1 - 250e-6 * (celsius - 25))
        s = 2j * 3.14159265 * 1e3 * 1e4 * drift
        loss = abs(1 + 2 * s * 1e-8 + s**2 * c1 * 1e-8)
        assert 10 ** (outputs["droop"] / 20) == pytest.approx(loss, rel=4e-3)
        assert set(outputs) >= set(read_study_file(path).problem.outputs)
