"""Print what each limit and tolerance costs, or the best design at other values of one.

With no --name it prints the prices: how much the best worst-case objective changes for each unit
of a limit or a half-width. With --name and --values it solves the problem at each value. It asks
the models, unless --simulations is given.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import rego_torch as rego

from ..._problem.checks import as_count
from ..._problem.levers import Lever, lever_named, levers_of
from ..._programs.failure import SimulationFailed
from ..._records.result import Result, broken_limits, labelled, objective_of, shown, table
from .._advice import with_our_warnings
from .._console import INTERRUPTED, counted, print_json, say, with_units
from .._options import add_json, add_progress, add_study, study_file, writable
from .._studies import load_study, need_journal, simulating
from .._study_file import StudyFile

_PICTURES = ".png", ".svg", ".pdf"


def configure(parser: ArgumentParser) -> None:
    add_study(parser, "rtol", "atol", "workers", "timeout", "device", "strategy", "confidence")
    parser.add_argument("--name", help="a limit or a tolerance, as the list of prices names it")
    text = "its limits or half-widths; write one such as -1e3 as --values=-1e3"
    parser.add_argument("--values", nargs="+", action="extend", type=float, metavar="X", help=text)
    text = "spend and record up to this many simulations, even past the budget"
    parser.add_argument("--simulations", type=int, default=0, metavar="N", help=text)
    text = f"draw the curve in this file: {', '.join(_PICTURES)}"
    parser.add_argument("--plot", type=Path, metavar="FILE", help=text)
    add_json(parser)
    add_progress(parser)


def execute(options: Namespace) -> int:
    file = study_file(options)
    if options.name is None and not (options.values or options.simulations or options.plot):
        _print_prices(file, options.json)
        return 0
    if options.name is None or not options.values:
        raise ValueError("A curve needs both --name and --values. For the prices, give neither.")
    lever = lever_named(file.problem, options.name)
    values = lever.checked(options.values)
    if options.plot:
        if writable(options.plot, file).suffix.lower() not in _PICTURES:
            raise ValueError(f"Cannot draw {options.plot}. End its name in {', '.join(_PICTURES)}.")
        draw = rego.plots.tradeoff  # a missing extra is found before any simulation
    study, results = _curve(file, options, values)
    results = [with_our_warnings(file, result) for result in results]
    if options.json:
        print_json({"name": options.name, "values": values, "results": results}, indent=2)
    else:
        print(_as_text(lever, values, results))
    if options.plot:
        draw(study, options.name, values, results).savefig(options.plot)
        say(f"Wrote {options.plot}")
    if results[0].interrupted:
        say("Interrupted. The journal keeps every simulation that has finished.")
    return INTERRUPTED if results[0].interrupted else 0


def _curve(
    file: StudyFile, options: Namespace, values: list[float]
) -> tuple["rego.Study", list[Result]]:
    count = as_count(options.simulations, "--simulations")
    need_journal(file)
    aims: dict[str, Any] = {"rtol": file.rtol, "atol": file.atol, "confidence": file.confidence}
    if not count:
        study = load_study(file)
        return study, rego.tradeoff(study, options.name, values, **aims)
    with simulating(file) as (study, program):
        before = {trial.id for trial in study.trials if trial.status != "pending"}
        running: dict[str, Any] = {"workers": file.workers, "executor": program.executor}
        results = rego.tradeoff(
            study,
            options.name,
            values,
            program,
            count,
            progress=options.progress,
            **aims,
            **running,
        )
    new = [t for t in study.trials if t.id not in before and t.status != "pending"]
    say(f"Added {counted(len(new), 'simulation')}: {results[0].stopped}.")
    if new and all(trial.status == "failed" for trial in new):
        raise SimulationFailed("Every simulation failed.")
    return study, results


def _print_prices(file: StudyFile, as_json: bool) -> None:
    problem, levers = file.problem, levers_of(file.problem)
    if not levers:
        raise ValueError(f"{file.path} has no limit and no tolerance, so there are no prices.")
    prices = rego.prices(load_study(file), confidence=file.confidence)
    if as_json:
        print_json(with_units({"prices": prices}, problem.units), indent=2)
        return
    rows = [("name", "what it is", "value", "price")]
    for name, one in levers.items():
        rows.append((name, one.words, shown(one.value, 6, one.unit), f"{prices[name]:.3g}"))
    objective = labelled(problem.objective, problem.units)
    print(f"{table(rows)}\n")
    print(f"A price is how much the best worst-case {objective} rises for each unit of the value.")
    print("It is a slope that the models estimate. For a larger change, give --name and --values.")


def _as_text(lever: Lever, values: list[float], results: list[Result]) -> str:
    problem, units = lever.problem, lever.problem.units
    heading = labelled(lever.words, {lever.words: lever.unit})
    design = (labelled(name, units) for name in problem.design)
    rows = [(heading, labelled(problem.objective, units), "gap", *design, "")]
    warned: dict[str, list[str]] = {}
    for value, result in zip(values, results, strict=True):
        worst = objective_of(result).value
        cells = [shown(worst), f"{result.gap:.2g}" if math.isfinite(result.gap) else ""]
        cells += [shown(own, 8) for own in result.design.values()]
        verdict = "verified" if result.verified else "feasible"
        if broken_limits(result) or not math.isfinite(worst):
            cells, verdict = [""] * len(cells), "NOT FEASIBLE"
        elif not result.feasible:
            verdict = "NOT SHOWN TO HOLD"
        rows.append((shown(value), *cells, verdict))
        for warning in result.warnings:
            warned.setdefault(warning, []).append(shown(value))
    notes = [
        f"Warning{'' if len(own) == len(values) else ' at ' + ', '.join(own)}: {text}"
        for text, own in warned.items()
    ]
    return "\n".join([table(rows), *[""] * bool(notes), *notes])
