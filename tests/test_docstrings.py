"""Every example in a docstring runs, and every public name is explained."""

import doctest
import enum
import importlib
import importlib.metadata
import inspect
import pkgutil
import re

import pytest

import rego_torch

MODULES = [
    "rego_torch",
    *(m.name for m in pkgutil.walk_packages(rego_torch.__path__, "rego_torch.")),
]
PUBLIC = [name for name in MODULES if "._" not in name]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.testmod(importlib.import_module(name), optionflags=flags).failed == 0


def own_classes(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("rego_torch")]


def written(thing):
    """Its own docstring. The one that a dataclass or a named tuple makes up does not count."""
    text = thing.__doc__ or ""
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def methods(kind):
    """Each public method or property, with its docstring and those of the ones it overrides."""
    found = {}
    for base in own_classes(kind):
        for name, member in vars(base).items():
            is_code = inspect.isroutine(member) or isinstance(member, property)
            is_field = name in getattr(kind, "_fields", ())
            if is_code and not is_field and (not name.startswith("_") or name == "__call__"):
                found[name] = found.get(name, "") + written(member)
    return found


def unnamed_arguments(function, text):
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    names = [name for name in names if name != "self" and not name.startswith("_")]
    return [n for n in names if len(names) > 1 and not re.search(rf"\b{n}\b", text)]


def faults(name, thing):
    about, callables = written(thing), {}
    if not about:
        yield f"{name} has no docstring"
    if inspect.isfunction(thing):
        callables[name] = thing, about
    elif inspect.isclass(thing):
        if not issubclass(thing, Exception | enum.Enum):
            callables[name] = thing, about + written(thing.__init__)
        for method, text in methods(thing).items():
            if not text:
                yield f"{name}.{method} has no docstring"
            if callable(member := getattr(thing, method)):
                callables[f"{name}.{method}"] = member, f"{text} {about}"
    for path, (function, text) in callables.items():
        if missing := unnamed_arguments(function, text):
            yield f"{path} does not explain {missing}"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_explained(name):
    module = importlib.import_module(name)
    found = [fault for n in module.__all__ for fault in faults(n, getattr(module, n))]
    assert module.__doc__ and not found, "\n".join(found)


def test_what_is_not_explained_is_found():
    def bare(first, second):
        pass

    def partial(first, second):
        """Uses `first`."""

    assert next(faults("f", bare)) == "f has no docstring"
    assert list(faults("f", partial)) == ["f does not explain ['second']"]


def test_the_version_is_the_installed_one():
    assert rego_torch.__version__ == importlib.metadata.version("rego-torch")
