import io
import sys
from types import SimpleNamespace

import pytest

from rego_torch._execution import doubts
from rego_torch._study import loop
from rego_torch.cli import main

TOY = """
minimize = "cost"
seed = 0
[design]
x = [0, 1]
[environment]
load = { range = [1, 2], log = true }
[constraints]
stress = { max = 5 }
"""


@pytest.fixture(autouse=True)
def no_waits(request, monkeypatch):
    """After a failure or a program's success, a run would listen for a late signal."""
    if not request.node.get_closest_marker("real_waits"):
        monkeypatch.setattr(loop, "grace", lambda _: 0)
        monkeypatch.setattr(doubts, "doubt", lambda _: 0)


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "étude n° 1"
    path.mkdir()
    return path


@pytest.fixture
def study(folder):
    """Writes a toy study file, with more settings and with `source` as its program."""

    def write(settings="", source=None):
        if source is not None:
            (folder / "sim.py").write_text(f"import json, os, subprocess, sys, time\n{source}")
            settings += f"\ncommand = ['{sys.executable}', '-S', 'sim.py']"
        (folder / "study.toml").write_text(settings + TOY, encoding="utf-8")
        return folder / "study.toml"

    return write


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, which has already paid for torch."""

    def run(*arguments, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
