"""How long a result and a report take, in asks, on a filter whose capacitors are stock values."""

import argparse
import cmath
import math
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import rego_torch as rego

_STOCK = [1.0, 1.5, 2.2, 3.3, 4.7, 6.8, 10.0, 15.0, 22.0, 33.0]  # nF
_RESISTORS, _CAPACITORS = ("r1", "r2", "r3", "r4"), ("c1", "c2", "c3", "c4")

PROBLEM = rego.Problem(
    dict.fromkeys(_RESISTORS, (1.0, 10.0)) | dict.fromkeys(_CAPACITORS, rego.Choice(_STOCK)),
    environment={"temperature": (-40, 85), "bandwidth": (2e3, 5e3)},
    error=rego.Box(
        dict.fromkeys(_RESISTORS, 0.01) | dict.fromkeys(_CAPACITORS, 0.05), relative=True
    ),
    minimize="stop",
    constraints={"low": (-1.5, None), "middle": (None, 1.5), "edge": (-3.0, None), "q": (None, 2)},
)


def simulate(x: Mapping[str, float]) -> dict[str, float]:
    """Two Sallen-Key stages, in kilo-ohms, nanofarads, kilohertz and decibels."""
    drift = 1 - 2e-4 * (x["temperature"] - 25)
    stages = [
        (x[a], x[b], drift * x[c], drift * x[d])
        for a, b, c, d in (("r1", "r2", "c1", "c2"), ("r3", "r4", "c3", "c4"))
    ]

    def gain(frequency: float) -> float:
        s, lag = 2e-3j * cmath.pi * frequency, 1 + 1j * frequency / x["bandwidth"]
        parts = (lag * (1 + s * d * (a + b) + s * s * a * b * c * d) for a, b, c, d in stages)
        return -20 * math.log10(abs(math.prod(parts)))

    q = max(math.sqrt(a * b * c / d) / (a + b) for a, b, c, d in stages)
    return {"stop": gain(60), "low": gain(3), "middle": gain(7), "edge": gain(10), "q": q}


def _seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waiting", description=__doc__)
    parser.add_argument("--simulations", type=int, default=70)
    parser.add_argument("--out", type=Path, default=Path(tempfile.mkdtemp()), help="a folder")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    journal = options.out / "filter.jsonl"
    study, asks = rego.Study(PROBLEM, seed=0, journal=journal), []
    while len(study.trials) < options.simulations:
        asks.append(_seconds(study.ask))
        study.tell(study.trials[-1], simulate(study.trials[-1].inputs))
    ask = sum(asks[-10:]) / len(asks[-10:])
    result = _seconds(rego.Study.load(journal).result)
    page = options.out / "filter.html"
    report = _seconds(lambda: rego.report.write_report(rego.Study.load(journal), page))
    print(f"An ask, the mean of the last ten: {ask:.2f} s")
    for name, seconds in ("result", result), ("report", report):
        print(f"The {name}: {seconds:.1f} s, or {seconds / ask:.0f} asks")


if __name__ == "__main__":
    main()
