"""Markdown tables from records."""

import itertools
import statistics
from collections.abc import Iterable, Sequence

from .records import Group, Record

# Narrow near 1, where the decision to call a design feasible is made.
PROBABILITY_EDGES = (0.0, 0.1, 0.5, 0.9, 0.99, 0.999, 1.0)


def report(groups: dict[Group, list[Record]], calibration: bool = False) -> str:
    """Outcomes by checkpoint, then feasibility over the constrained problems."""
    constrained: dict[str, list[Record]] = {}
    for (_, _, strategy), records in groups.items():
        if records[0]["constrained"]:
            constrained.setdefault(strategy, []).extend(records)
    tables = [_outcomes(groups)]
    if constrained:
        tables.append(_feasibility(constrained))
        if calibration:
            tables.append(_calibration(constrained))
    return "\n\n".join(tables)


def _outcomes(groups: dict[Group, list[Record]]) -> str:
    rows = []
    for (problem, budget, strategy), records in groups.items():
        for count in sorted({c["simulations"] for r in records for c in r["checkpoints"]}):
            points = [point for record in records for point in _at(record, count)]
            solved = sum(point["score"]["solved"] for point in points)
            regret = statistics.median(point["score"]["regret"] for point in points)
            row = [problem, strategy, f"{count}/{budget}", len(points), solved, *_claims(points)]
            rows.append(
                [*row, f"{regret:.1e}", *(_costs(records) if count == budget else ["", ""])]
            )
    header = "problem, strategy, simulations, runs, solved, falsely feasible, declined"
    return markdown(f"{header}, median regret, s/iteration, repeated points", rows)


def _feasibility(constrained: dict[str, list[Record]]) -> str:
    rows = []
    for strategy, records in constrained.items():
        for label, divisor in (("full", 1), ("half", 2)):
            points = [point for r in records for point in _at(r, r["budget"] // divisor)]
            if not points:
                continue
            shares = [f"{count} ({count / len(points):.1%})" for count in _claims(points)]
            rows.append([strategy, label, len(points), *shares])
    return markdown("strategy, budget, constrained runs, falsely feasible, declined", rows)


def _calibration(constrained: dict[str, list[Record]]) -> str:
    rows = []
    for strategy, records in constrained.items():
        pairs = [
            (point["result"]["probability"], point["score"]["truly_feasible"])
            for record in records
            for point in record["checkpoints"]
        ]
        for lower, upper in itertools.pairwise(PROBABILITY_EDGES):
            if held := [(p, truth) for p, truth in pairs if lower <= p < upper or p == upper == 1]:
                means = [f"{statistics.fmean(column):.4f}" for column in zip(*held, strict=True)]
                rows.append([strategy, f"{lower:g} to {upper:g}", len(held), *means])
    return markdown("strategy, stated probability, results, mean stated, truly feasible", rows)


def _at(record: Record, count: int) -> list[Record]:
    return [point for point in record["checkpoints"] if point["simulations"] == count]


def _claims(points: Sequence[Record]) -> tuple[int, int]:
    """How many results were falsely feasible, and how many were not called feasible."""
    return (
        sum(point["score"]["falsely_feasible"] for point in points),
        sum(not point["result"]["feasible"] for point in points),
    )


def _costs(records: Sequence[Record]) -> list[object]:
    times = [time for r in records if (time := r["seconds_per_iteration"]) is not None]
    repeats = sum(record["repeated_points"] for record in records)
    return [f"{statistics.median(times):.2f}" if times else "", repeats]


def markdown(header: str, rows: Iterable[Sequence[object]]) -> str:
    names = header.split(", ")
    lines = [names, ["---"] * len(names), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
