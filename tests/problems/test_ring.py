"""The ring's optics, against closed forms and direct numerical solutions."""

import itertools
import math
import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, linalg

from rego_torch import problems
from rego_torch.problems import _ring, _slabs
from rego_torch.problems._ring import RADIUS, SILICA, WAVELENGTH, Ring
from rego_torch.problems._slabs import slab_index

WAVENUMBER = 2 * math.pi / WAVELENGTH
MIDDLE = {"width": 1.1, "gap": 1.2, "length": 150.0, "thickness": 32.0}
CORNERS = dict(
    zip(
        MIDDLE,
        np.array(list(itertools.product((0.8, 1.37), (0.8, 1.5), (100, 300), (29, 35)))).T,
        strict=True,
    )
)


@pytest.mark.parametrize(("polarisation", "weight"), [("TE", 1), ("TM", (2 / 1.45) ** 2)])
@pytest.mark.parametrize("confinement", [0.01, 0.1, 0.5, 0.7])
def test_a_slab_has_the_index_that_its_width_was_chosen_for(polarisation, weight, confinement):
    index = math.sqrt(1.45**2 + confinement * (2**2 - 1.45**2))
    inside, outside = math.sqrt(2**2 - index**2), math.sqrt(index**2 - 1.45**2)
    width = 2 * math.atan(weight * outside / inside) / (WAVENUMBER * inside)
    assert slab_index(2, 1.45, width, WAVELENGTH, polarisation) == pytest.approx(index, abs=1e-10)


def test_two_slabs_that_touch_are_one_and_two_far_apart_are_alone():
    def index(width, *pair):
        return slab_index(1.467, SILICA, width, WAVELENGTH, "TM", *pair)

    assert index(1.0, 0.0, "even") == pytest.approx(index(2.0), abs=1e-12)
    assert index(1.0, 40.0, "even") == pytest.approx(index(1.0), abs=1e-12)
    assert index(1.0, 40.0, "odd") == pytest.approx(index(1.0), abs=1e-12)


@pytest.mark.parametrize(("width", "gap"), [(0.8, 1.0), (1.0, 0.8), (1.36, 1.3)])
def test_even_and_odd_modes_against_finite_differences(width, gap):
    core, step = 1.465, 0.005
    x = np.abs(np.arange(-6000, 6000) + 0.5) * step
    permittivity = np.where((gap / 2 < x) & (x < gap / 2 + width), core, SILICA) ** 2
    # The TM equation, (H' / eps)' + k^2 H = beta^2 H / eps, made symmetric.
    faces = 2 / (permittivity[1:] + permittivity[:-1]) / step**2
    diagonal = permittivity * (WAVENUMBER**2 - np.r_[faces[0], faces] - np.r_[faces, faces[-1]])
    beside = faces * np.sqrt(permittivity[1:] * permittivity[:-1])
    top = (len(x) - 2, len(x) - 1)
    squares = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=top)
    found = [slab_index(core, SILICA, width, WAVELENGTH, "TM", gap, p) for p in ("odd", "even")]
    assert found == pytest.approx(np.sqrt(squares) / WAVENUMBER, abs=1e-7)


def test_the_mode_solver_has_converged_at_the_extremes_of_the_inputs(monkeypatch):
    found = _ring.ring(CORNERS)
    monkeypatch.setattr(_slabs, "NEWTON_STEPS", 30)
    for name, values in _ring.ring(CORNERS).items():
        assert found[name] == pytest.approx(values, rel=1e-8)


def test_the_group_index_is_the_slope_of_the_propagation_constant():
    def propagation(wavenumber):
        wavelength = 2 * math.pi / wavenumber
        film = _ring.film_index(32, wavelength)
        return wavenumber * slab_index(film, SILICA, 1.1, wavelength, "TM")

    slope = (propagation(WAVENUMBER + 1e-4) - propagation(WAVENUMBER - 1e-4)) / 2e-4
    expected = (propagation(WAVENUMBER) / WAVENUMBER, slope)
    assert _ring.strip_indices(1.1, 32) == pytest.approx(expected, abs=1e-6)


def test_the_coupling_phase_against_quadrature_along_the_bends():
    film = _ring.film_index(MIDDLE["thickness"])

    def rate(z):
        gap = MIDDLE["gap"] + RADIUS - math.sqrt(RADIUS**2 - z**2)
        even, odd = (
            slab_index(film, SILICA, MIDDLE["width"], WAVELENGTH, "TM", gap, parity)
            for parity in ("even", "odd")
        )
        return WAVENUMBER * (even - odd) / 2

    expected = rate(0) * MIDDLE["length"] + 2 * integrate.quad(rate, 0, 200)[0]
    index, _ = _ring.strip_indices(MIDDLE["width"], MIDDLE["thickness"])
    assert _ring.coupling_phase(MIDDLE, index) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("coupling", [0.02, 0.4, 1.0])
def test_a_lossless_ring_conserves_energy_and_drops_everything_at_resonance(coupling):
    powers = Ring(coupling, 1.0, 50.0).powers(np.linspace(0, 50, 41))
    assert powers["drop"] + powers["through"] == pytest.approx(1)
    assert powers["drop"][[0, -1]] == pytest.approx(1)


def test_a_lossy_ring_against_the_sum_of_its_round_trips():
    coupling, survival, detuning = 0.3, 0.9, np.linspace(-30, 30, 13)
    straight, trip = math.sqrt(1 - coupling), survival * np.exp(2j * math.pi * detuning / 50)
    inside = math.sqrt(coupling) * sum((straight**2 * trip) ** n for n in range(200))
    powers = Ring(coupling, survival, 50.0).powers(detuning)
    assert powers["drop"] == pytest.approx(coupling * survival * abs(inside) ** 2)
    through = straight - math.sqrt(coupling) * straight * trip * inside
    assert powers["through"] == pytest.approx(abs(through) ** 2)
    absorbed = abs(inside) ** 2 * (1 - survival) * (1 + survival * straight**2)
    assert powers["drop"] + powers["through"] + absorbed == pytest.approx(1)


def test_the_bandwidth_of_a_lossless_ring():
    assert Ring(0.5, 1.0, 50.0).bandwidth() == pytest.approx(50 / math.pi * math.acos(0.75))
    finesse = math.pi * math.sqrt(1 - 1e-3) / 1e-3
    assert Ring(1e-3, 1.0, 50.0).bandwidth() == pytest.approx(50 / finesse)
    assert Ring(np.array([0.83, 1.0]), 1.0, 50.0).bandwidth() == pytest.approx(50)


def test_the_outputs_can_be_read_off_the_spectrum():
    outputs = pickle.loads(pickle.dumps(problems.get("ring").simulate))(MIDDLE)
    detuning = np.linspace(-30, 30, 60_001)
    drop = problems.ring_spectrum(MIDDLE, detuning)["drop"]
    assert outputs == pytest.approx(
        {
            "bandwidth": np.ptp(detuning[drop >= drop.max() / 2]),
            "extinction": 10 * math.log10(drop.max() / drop.min()),
            "insertion_loss": -10 * math.log10(drop.max()),
        },
        abs=3e-3,
    )


def test_a_ring_that_couples_nothing_has_a_finite_loss():
    assert Ring(0.0, 0.97, 50.0).insertion_loss() == pytest.approx(40)


def test_arrays_agree_with_single_simulations():
    benchmark = problems.get("ring")
    outputs = benchmark.function(CORNERS)
    for i in range(16):
        single = benchmark.simulate({name: values[i] for name, values in CORNERS.items()})
        assert single == pytest.approx({name: values[i] for name, values in outputs.items()})


def test_tensors_and_missing_inputs_are_refused():
    with pytest.raises(ValueError, match="needs NumPy"):
        problems.get("ring").function(MIDDLE, xp=torch)
    with pytest.raises(ValueError, match="thickness"):
        problems.ring_spectrum(problems.get("ring").design, 0.0)
