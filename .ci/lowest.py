"""Print the lowest version that pyproject.toml allows of each package that users install."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"]:
    versions, semicolon, marker = requirement.partition(";")
    bound = re.match(r"([\w.-]+).*>=\s*([\w.]+)", versions)
    if bound is None:
        sys.exit(f"Give {requirement} a lower bound (>=) in pyproject.toml.")
    print(f"{bound[1]}=={bound[2]}{semicolon}{marker}")
