"""Fill in the input deck, run ngspice on it, and print its measurements as JSON."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from string import Template

deck = Path(os.environ["REGO_SCRATCH"], "filter.cir")
deck.write_text(Template(Path("filter.cir").read_text()).substitute(json.load(sys.stdin)))

# Its standard error passes through, and becomes the reason if the trial fails.
log = subprocess.run(
    ["ngspice", "-b", deck.name], cwd=deck.parent, stdout=subprocess.PIPE, text=True, check=True
).stdout
print(log)


def measured(name: str) -> float:
    found = re.search(rf"^{name}\s*=\s*(\S+)", log, re.MULTILINE)
    if not found:
        sys.exit(f"ngspice did not measure {name}.")
    return float(found[1])


outputs = {"attenuation": -measured("stop"), "droop": -measured("edge"), "peak": measured("peak")}
print(json.dumps(outputs))
