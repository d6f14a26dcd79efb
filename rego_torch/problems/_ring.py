"""The add-drop ring filter of the paper's section 5.3, on a physical model of our own.

Lengths are in um, except the input `thickness`, which is in nm. Frequencies are in GHz.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rego_torch import Coupled, Problem

from ._benchmark import Arrays, Benchmark
from ._slabs import slab_index

RADIUS = 600.0
LIGHT_SPEED = 299_792.458  # um GHz

# The paper gives none of these.
WAVELENGTH = 0.85  # at 1.55 um so thin a core barely guides
NITRIDE, SILICA = 2.0, 1.45
LOSS = 0.5e-4  # dB/um
STRAY_LIGHT = 1e-4  # of the input power; it keeps the loss finite where nothing is coupled


class Ring(NamedTuple):
    """A ring between two equal, lossless couplers.

    Attributes:
        coupling: The share of the power that crosses a coupler.
        survival: The share of the amplitude that is left after one round trip.
        free_range: The distance between resonances.
    """

    coupling: Any
    survival: Any
    free_range: Any

    @property
    def feedback(self) -> Any:
        """The amplitude that is left in the ring after one round trip past both couplers."""
        return (1 - self.coupling) * self.survival

    def powers(self, detuning: Any) -> dict[str, Any]:
        """The share of the input at each port, at a distance from a resonance."""
        ripple = 4 * self.feedback * np.sin(np.pi * detuning / self.free_range) ** 2
        denominator = (1 - self.feedback) ** 2 + ripple
        return {
            "drop": self.coupling**2 * self.survival / denominator,
            "through": ((1 - self.coupling) * (1 - self.survival) ** 2 + ripple) / denominator,
        }

    def bandwidth(self) -> Any:
        """The drop peak's full width at half power, or the free range if it never falls so far."""
        angle = np.arctan2(
            1 - self.feedback, np.sqrt(np.maximum(4 * self.feedback - (1 - self.feedback) ** 2, 0))
        )
        return self.free_range * 2 / np.pi * angle

    def extinction(self) -> Any:
        """The ratio of the drop port's highest power to its lowest, in dB."""
        return 20 * np.log10((1 + self.feedback) / (1 - self.feedback))

    def insertion_loss(self) -> Any:
        """How far the drop port's highest power is below the input, in dB."""
        return -10 * np.log10(self.powers(0.0)["drop"] + STRAY_LIGHT)


def film_index(thickness: Any, wavelength: float = WAVELENGTH) -> Any:
    """The effective-index method's first step: the TE mode of the film, before it is etched."""
    return slab_index(NITRIDE, SILICA, thickness / 1000, wavelength, "TE")


def strip_indices(width: Any, thickness: Any) -> tuple[Any, Any]:
    """A lone strip's effective and group indices. The film's TE field is TM to the side walls."""
    step = 1e-3
    below, above = (
        slab_index(film_index(thickness, wavelength), SILICA, width, wavelength, "TM")
        for wavelength in (WAVELENGTH * (1 - step), WAVELENGTH * (1 + step))
    )
    index = (below + above) / 2
    return index, index - (above - below) / (2 * step)


def coupling_phase(inputs: Arrays, index: Any) -> Any:
    """Half the phase that a coupler's even mode gains on its odd one, for strips of this index.

    Coupling falls as exp(-decay * gap), and the bends open the gap by z^2 / (2 RADIUS), so
    together they couple about as much as a straight length of sqrt(2 pi RADIUS / decay).
    """
    film = film_index(inputs["thickness"])
    even = slab_index(film, SILICA, inputs["width"], WAVELENGTH, "TM", inputs["gap"], "even")
    odd = slab_index(film, SILICA, inputs["width"], WAVELENGTH, "TM", inputs["gap"], "odd")
    decay = 2 * np.pi / WAVELENGTH * np.sqrt(index**2 - SILICA**2)
    length = inputs["length"] + np.sqrt(2 * np.pi * RADIUS / decay)
    return np.pi * (even - odd) * length / WAVELENGTH


def as_built(inputs: Arrays) -> Ring:
    """The ring that has this geometry."""
    index, group_index = strip_indices(inputs["width"], inputs["thickness"])
    perimeter = 2 * np.pi * RADIUS + 2 * inputs["length"]
    return Ring(
        coupling=np.sin(coupling_phase(inputs, index)) ** 2,
        survival=10 ** (-LOSS * perimeter / 20),
        free_range=LIGHT_SPEED / (group_index * perimeter),
    )


def ring(inputs: Arrays, xp: Any = np) -> Arrays:
    """The drop port's bandwidth in GHz, and its extinction ratio and insertion loss in dB."""
    if xp is not np:
        raise ValueError(f"The ring's mode solver needs NumPy, not {xp.__name__}. Leave out `xp`.")
    built = as_built(inputs)
    return {
        "bandwidth": built.bandwidth(),
        "extinction": built.extinction(),
        "insertion_loss": built.insertion_loss(),
    }


def ring_spectrum(inputs: Mapping[str, ArrayLike], detuning: ArrayLike) -> dict[str, np.ndarray]:
    """The share of the input power at the `"drop"` and `"through"` ports of the benchmark `ring`.

    Args:
        inputs: The `width`, `gap` and `length` as built, in um, and the `thickness`, in nm.
        detuning: The distance from a resonance, in GHz. It broadcasts against the inputs.

    Returns:
        By port, an array of shares from 0 to 1.

    Raises:
        ValueError: If an input is missing.
    """
    if missing := [name for name in PROBLEM.inputs if name not in inputs]:
        raise ValueError(f"The inputs lack {missing}. Give each of {list(PROBLEM.inputs)}.")
    built = as_built({name: np.asarray(inputs[name], dtype=float) for name in PROBLEM.inputs})
    return built.powers(np.asarray(detuning, dtype=float))


PROBLEM = Problem(
    {"width": (0.9, 1.27), "gap": (0.9, 1.4), "length": (100, 300)},
    environment={"thickness": (29, 35)},
    error=Coupled({"width": 0.1, "gap": -0.1}),
    maximize="bandwidth",
    constraints={"extinction": (10, None), "insertion_loss": (None, 20)},
)

BENCHMARKS = (
    Benchmark(
        "ring",
        PROBLEM,
        ring,
        optimum=7.6498302,
        design={"width": 0.911078439, "gap": 1.17464807, "length": 110.555227},
        spreads={"bandwidth": 14.89, "extinction": 15.43, "insertion_loss": 5.699},
        budget=225,
    ),
)
