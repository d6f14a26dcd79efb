"""Write a study file and a small simulator that run as they are."""

import json
import shutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._console import say

_STUDY = """\
# The lightest steel tube that neither buckles nor crushes, however it is made and loaded.
# Try `rego check`, `rego run` and `rego report`. Then put your own problem here.

title = "Steel tube"
command = [PYTHON, "simulate.py"]  # started in this file's folder, with no shell
minimize = "mass"   # or maximize; the worst case of this output is the objective
budget = 40         # simulations in all; raise it and run again to go on
seed = 0
# rtol = 0.01       # stop early, once the design is verified and within 1% of the best
# workers = 4       # simulations at once
# timeout = 3600    # seconds after which a simulation has failed
# confidence = 0.99 # the probability that the limits must hold with

# A solver that reads a deck needs no script. Write {{ diameter }} and the like in the deck, and:
# templates = { "job.inp" = "tube.inp" }  # written = source
# copy = ["mesh.inp"]
# fail_on = ['\\*ERROR']
# outputs.stress = { file = "job.dat", after = "stresses", line = 2, field = 3 }

# What you choose: [lower, upper]. Equal bounds fix a variable.
[design]
diameter = [0.03, 0.12]
wall = [1e-3, 6e-3]
# metal = ["steel", "brass"]  # a category: the simulator gets the name
# stiffness = { range = [1e2, 1e5], log = true }
# ribs = { range = [2, 9], integer = true }
# gauge = { values = [0.8, 1.0, 1.5] }

# What varies, and cannot be chosen.
[environment]
load = [4e4, 6e4]

# How far a part may be from its design: a half-width, [lower, upper], or a share such as "5%".
# The simulator gets the design plus an error, so it sees values beyond the bounds above.
# There are also [error.ball], [error.ellipsoid] and [error.coupled].
[error.box]
diameter = 1e-3
wall = 2e-4

# Limits on outputs, which must hold in the worst case: min, max or both.
[constraints]
stress = { max = 1.5e8 }
buckling_factor = { min = 2.0 }

# Labels for results and reports. Nothing is converted.
[units]
diameter = "m"
wall = "m"
load = "N"
mass = "kg"
stress = "Pa"

# Outputs that need no simulator. They can be limited, or be the objective.
# [formulas]
# bore = "diameter - wall"

# The answer is a multiple of each step, as on a drawing.
# [steps]
# diameter = 1e-3
# wall = 1e-4

# The design in use today. It is simulated first, and the result compares itself with it.
# [start]
# diameter = 0.08
# wall = 4e-3

# The standard deviation of an output that differs between runs at the same inputs.
# [noise]
# stress = 1e5
"""

_SIMULATOR = '''\
"""Reads one JSON object of inputs, and prints one line with a JSON object of outputs.

Other lines are ignored. To fail, exit with a code other than 0 and say why on standard error.
Put working files in the folder os.environ["REGO_SCRATCH"], which is this trial's own.
"""

import json
import math
import sys

LENGTH, MODULUS, DENSITY = 2.5, 2.1e11, 7850

x = json.load(sys.stdin)
area = math.pi * x["diameter"] * x["wall"]
inertia = area * (x["diameter"] ** 2 + x["wall"] ** 2) / 8
outputs = {
    "mass": DENSITY * LENGTH * area,
    "stress": x["load"] / area,
    "buckling_factor": math.pi**2 * MODULUS * inertia / LENGTH**2 / x["load"],
}
print(json.dumps(outputs))
'''


def configure(parser: ArgumentParser) -> None:
    text = "a folder, or the name of the study file (default: this folder)"
    parser.add_argument("place", type=Path, nargs="?", default=Path(), help=text)


def execute(options: Namespace) -> None:
    study = options.place if options.place.suffix == ".toml" else options.place / "study.toml"
    simulator = study.with_name("simulate.py")
    python = json.dumps(_python(), ensure_ascii=False)
    files = {study: _STUDY.replace("PYTHON", python), simulator: _SIMULATOR}
    for path in files:
        if path.exists():
            raise ValueError(f"{path} exists, so nothing was written. Name another folder.")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    say(f'Wrote {study} and {simulator}. Next: rego run "{study}"')


def _python() -> str:
    """The short name if it means this interpreter. Another may be absent, or a stub."""
    found = shutil.which("python")
    same = found and Path(found).parent == Path(sys.executable).parent
    return "python" if same else sys.executable
