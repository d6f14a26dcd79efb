"""What later releases must keep: every public name, argument and flag.

After a deliberate addition, `python -m tests.test_public_surface` rewrites the list.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import rego_torch
from rego_torch._analysis import predictions
from rego_torch.cli._main import _parser

LIST = Path(__file__).parent / "fixtures" / "public-surface.txt"
MODULES = ["", "cli", *rego_torch._PACKAGES, *rego_torch._EXTRAS]
# Only the library makes these.
NO_CONSTRUCTOR = {
    *("Comparison", "Incumbent", "JournalError", "Result", "Verification", "WorstCase", "Yield"),
    *("Fitted", "Kriging", "Maxima", "Observations", "Score", "Solution", "Step", "Strategy"),
}
INHERITED = {"prediction_strategy", "train_inputs", "training", "X_pending"}


def arguments(function):
    """Their names and kinds, and which may be left out."""
    kept = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    return str(inspect.Signature(kept)).replace("=Ellipsis", "=")


def members(kind):
    """A dataclass's fields are listed here only where they are not its arguments."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("rego_torch")]
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names = {name for base in own for name in vars(base)}
    for name in sorted(names | fields if kind.__name__ in NO_CONSTRUCTOR else names - fields):
        if not name.startswith("_") or name == "__call__":
            is_method = name not in fields and callable(getattr(kind, name))
            yield name + (arguments(getattr(kind, name)) if is_method else "")


def attributes():
    """Those that only an instance shows."""
    problem = rego_torch.Problem({"x": (0, 1)}, minimize="f")
    study, space = rego_torch.Study(problem), rego_torch.Space(problem)
    inputs = space.design.sample(4, 0)
    model = rego_torch.surrogates.KrigingFit()(inputs, inputs)
    bases = rego_torch.acquisition
    for thing in (
        *(problem, rego_torch.Choice([1]), study, rego_torch.Predictions(study)),
        *(space, space.design, bases.ModelOutputs(model, space), model),
        bases.LogWorstCaseExpectedImprovement(model, space, 0.0),
        bases.LogExpectedDeterioration(model, space, inputs[0]),
    ):
        names = sorted(name for name in vars(thing).keys() - INHERITED if not name.startswith("_"))
        yield f"{type(thing).__name__}: {' '.join(names)}"
    for kind in predictions.Prediction, predictions.WorstCases, predictions.Check:
        yield f"{kind.__name__}: {' '.join(kind._fields)}"


def surface():
    for module in (importlib.import_module(f"rego_torch.{m}".rstrip(".")) for m in MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path + ("" if name in NO_CONSTRUCTOR else arguments(thing))
            if inspect.isclass(thing):
                yield from (f"{path}.{member}" for member in members(thing))
    yield from attributes()
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        words = (" ".join(a.option_strings) or a.dest.upper() for a in command._actions[1:])
        yield f"rego {name} {' '.join(words)}"


def test_the_public_surface_is_the_listed_one():
    assert list(surface()) == LIST.read_text().splitlines()


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in surface()))
