"""Guided modes of one dielectric slab, or of two side by side. Lengths are in um.

Arguments are NumPy arrays or numbers, and broadcast against each other.
"""

from typing import Any, Literal

import numpy as np

# Newton's method reaches rounding error in five steps over the ring's whole range.
NEWTON_STEPS = 5
# Of its forward differences, in radians. Their error slows it slightly and does not move the root.
STEP = 1e-7


def slab_index(
    core: Any,
    cladding: float,
    width: Any,
    wavelength: Any,
    polarisation: Literal["TE", "TM"],
    gap: Any = np.inf,
    parity: Literal["even", "odd"] = "even",
) -> Any:
    """The effective index of a slab's fundamental mode, or of a mode of two slabs a `gap` apart.

    With a transverse wavenumber K cos(u) in the core and a decay K sin(u) outside it, the phase
    across the core equals the sum of the phases of reflection at its two faces:

        K width cos(u) = atan(p tan(u)) + atan(p tan(u) T)

    Here p is 1 for TE and (core / cladding)^2 for TM. T is tanh(K sin(u) gap / 2) for the even
    mode, its reciprocal for the odd mode, and 1 for a lone slab. The mode must be guided.
    """
    contrast = core**2 - cladding**2
    wavenumber = 2 * np.pi / wavelength * np.sqrt(contrast)
    weight = 1.0 if polarisation == "TE" else (core / cladding) ** 2
    alone = np.all(np.isinf(gap))

    def mismatch(angle: Any) -> Any:
        sine, cosine = np.sin(angle), np.cos(angle)
        slope = weight * sine / cosine
        inner = outer = np.arctan(slope)
        if not alone:
            screening = np.tanh(wavenumber * sine * gap / 2)
            inner = np.arctan(slope * screening if parity == "even" else slope / screening)
        return wavenumber * width * cosine - outer - inner

    half = wavenumber * width / 2
    angle = half / np.sqrt(1 + half**2)  # exact for a thin slab
    for _ in range(NEWTON_STEPS):
        value = mismatch(angle)
        angle = angle - STEP * value / (mismatch(angle + STEP) - value)
    return np.sqrt(cladding**2 + contrast * np.sin(angle) ** 2)
