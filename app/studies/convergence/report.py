"""Observed orders, and the files of a convergence study."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from app.studies import markdown
from app.studies.store import write_json, write_shared

FORMAT = 1
Run = dict[str, Any]
_FINENESS: dict[str, Callable[[Run], float]] = {
    "h": lambda run: -math.log(run["h"]),
    "p": lambda run: run["degree"],
    "dt": lambda run: -math.log(run["dt"]),
}
"""An order is the fall of ln(error) for each unit of this."""
_TITLES = {"h": "Mesh size", "p": "Degree", "dt": "Time step"}
_COLUMNS = {"cells": "d", "h": ".3g", "degree": "d", "dt": ".4g"}
_OTHER_ERROR = {
    "h": "a smaller -dt or -ksp_rtol",
    "p": "a smaller -dt or -ksp_rtol",
    "dt": "a finer -mesh, a higher -dt_degree or a smaller -ksp_rtol",
}


def with_orders(study: str, runs: Sequence[Run]) -> list[Run]:
    """The runs from coarse to fine, each with its ``orders`` against the one before, if defined."""
    fineness = _FINENESS[study]
    ordered: list[Run] = [run | {"orders": {}} for run in sorted(runs, key=fineness)]
    for before, run in zip(ordered, ordered[1:], strict=False):
        gain = fineness(run) - fineness(before)
        for name, error in run["errors"].items():
            if gain > 1e-9 and all(0 < e < math.inf for e in (error, before["errors"][name])):
                run["orders"][name] = math.log(before["errors"][name] / error) / gain
    return ordered


def cautions(studies: Mapping[str, Sequence[Run]]) -> list[str]:
    """A line for each study in which an error levels off, so that its last order says little."""
    lines = []
    for study, runs in studies.items():
        level = [
            name
            for name, last in runs[-1]["orders"].items()
            if last < 0.5 * max(1.0, *(run["orders"].get(name, 0) for run in runs))
        ]
        if level:
            cure = "a smaller -ksp_rtol" if runs[0].get("dt", 0) is None else _OTHER_ERROR[study]
            lines.append(
                f"in the {study} study {', '.join(level)} stopped falling at the full rate; if "
                f"another error has taken over, use {cure}"
            )
    return lines


def as_markdown(studies: Mapping[str, Sequence[Run]]) -> str:
    parts = []
    for study, runs in studies.items():
        names, word = list(runs[0]["errors"]), "rate" if study == "p" else "order"
        columns = {key: spec for key, spec in _COLUMNS.items() if runs[0][key] is not None}
        rows = [[format(run[key], spec) for key, spec in columns.items()] for run in runs]
        for row, run in zip(rows, runs, strict=True):
            for name in names:
                order = f"{run['orders'][name]:.2f}" if name in run["orders"] else "–"
                row += [markdown.scientific(run["errors"][name], 3), order]
        header = [*columns, *(title for name in names for title in (name, word))]
        parts += [f"## {_TITLES[study]}", markdown.table(header, rows)]
    return "\n\n".join([*parts, *(f"Note: {line}." for line in cautions(studies))])


def write(
    folder: Path, studies: dict[str, list[Run]], options: str, picture_format: str
) -> list[Path]:
    """Write convergence.json, convergence.md and the picture; ``options`` describe the case."""
    from app.output.figures.studies import convergence_figure
    from app.output.figures.style import render

    paths = [folder / f"convergence.{suffix}" for suffix in ("json", "md", picture_format)]
    write_json(paths[0], {"format": FORMAT, "options": options, "studies": studies})
    write_shared(paths[1], f"# Convergence\n\n{as_markdown(studies)}\n".encode())
    write_shared(paths[2], render(lambda: convergence_figure(studies), picture_format))
    return paths
