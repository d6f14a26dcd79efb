"""The manual's examples run, and it names everything that is public."""

import importlib
import re
import tomllib
from pathlib import Path

import pytest

import rego_torch

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("name", ["", "cli", *rego_torch._PACKAGES, *rego_torch._EXTRAS])
def test_the_reference_lists_every_public_name(name):
    module = importlib.import_module(f"rego_torch.{name}".rstrip("."))
    reference = (ROOT / "docs" / "reference.md").read_text()
    section = reference.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
    assert [public for public in module.__all__ if f"`{public}" not in section] == []


def test_the_conda_environment_agrees_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = re.findall(r"^ *- (.+)", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    (torch,) = (item for item in project["dependencies"] if item.startswith("torch"))
    assert torch.replace("torch", "pytorch-gpu") in wanted
    assert f"python{project['requires-python']}" in wanted
    (extras,) = re.findall(r"--editable \.\[(.+)\]", "\n".join(wanted))
    assert set(extras.split(",")) <= set(project["optional-dependencies"])
