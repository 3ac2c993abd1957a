"""Our tables beside the paper's, as JSON, Markdown and a picture."""

from __future__ import annotations

import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from app.studies import markdown
from app.studies.store import write_json, write_shared
from app.studies.tables.paper import SOLVERS, Entry, Setting, dt_key, published

FORMAT = 1
_TITLES = {"condition": "Condition number", "iterations": "Iterations"}
Tables = dict[str, Any]


def merge(results: Mapping[Entry, dict[str, Any]], samples: int, setting: Setting) -> Tables:
    """The content of tables.json. Each table is keyed by solver, cells and time step."""
    tables: Tables = {
        "format": FORMAT,
        "source": "polystokes tables; keys are solver, cells, time step",
        "dimension": max((entry.dimension for entry in results), default=2),
        "options": {**setting.ours, **setting.petsc},
        **{name: {} for name in ("h", "condition", "iterations", "samples", "residual")},
    }

    def put(table: str, name: str, entry: Entry, value: float) -> None:
        row = tables[table].setdefault(name, {}).setdefault(str(entry.cells), {})
        row[dt_key(entry.dt)] = value

    for entry in sorted(results, key=lambda entry: (entry.cells, -entry.dt)):
        result = results[entry]
        tables["h"][str(entry.cells)] = result["h"]
        if entry.solver is None:
            for name, (least, greatest) in result["eigenvalues"].items():
                put("condition", name, entry, greatest / least)
        else:
            counts = result["iterations"][:samples]
            put("iterations", entry.solver, entry, statistics.fmean(counts))
            put("samples", entry.solver, entry, len(counts))
            put("residual", entry.solver, entry, max(result["residuals"][:samples]))
    return tables


def _theirs(tables: Tables) -> Tables:
    return published(tables.get("dimension", 2))


def _paper(tables: Tables, table: str, name: str, cells: str, dt: str) -> float | None:
    value: float | None = _theirs(tables)[table].get(name, {}).get(cells, {}).get(dt)
    return value


def agreement(tables: Tables) -> str:
    """A sentence on our iteration counts over the paper's; empty if they share no entry."""
    ratios = [
        count / theirs
        for name, rows in tables["iterations"].items()
        for cells, row in rows.items()
        for dt, count in row.items()
        if (theirs := _paper(tables, "iterations", name, cells, dt))
    ]
    if not ratios:
        return ""
    median = statistics.median(abs(ratio - 1) for ratio in ratios)
    return (
        f"Iteration counts compared with the paper's: {len(ratios)}. Ours are {min(ratios):.2f} "
        f"to {max(ratios):.2f} times theirs, with a median deviation of {median:.0%}."
    )


def _section(tables: Tables, table: str, name: str, samples: int) -> str:
    rows = tables[table][name]
    spell = markdown.scientific if table == "condition" else "{:.0f}".format

    def cell(cells: str, dt: str) -> str:
        text = spell(rows[cells][dt]) if dt in rows[cells] else "–"
        if table == "iterations" and (taken := tables["samples"][name][cells].get(dt)):
            text += f" [{taken}]" * (taken < samples)
        theirs = _paper(tables, table, name, cells, dt)
        return text if theirs is None else f"{text} ({spell(theirs)})"

    dts = sorted({dt for row in rows.values() for dt in row}, key=float, reverse=True)
    body = [[dt, *(cell(cells, dt) for cells in rows)] for dt in dts]
    header = ["Δt", *(f"{cells} cells" for cells in rows)]
    note = "" if name in SOLVERS else ", in the program's default basis, penalty and norm"
    return f"## {_TITLES[table]}: `{name}`{note}\n\n{markdown.table(header, body)}"


def as_markdown(tables: Tables, samples: int) -> str:
    changed = " ".join(f"-{name} {text or ''}".strip() for name, text in tables["options"].items())
    known = _theirs(tables)
    sizes = [
        [
            cells,
            f"{h:.4f}" + (f" ({theirs:.4f})" if (theirs := known["h"].get(cells)) else ""),
        ]
        for cells, h in tables["h"].items()
    ]
    source = "These are for the unit cube. The paper has figures for the square alone."
    if "source" in known:
        source = f"Figures in round brackets are those of {known['source']}."
    parts = [
        "# The paper's tables",
        source,
        f"Random right-hand sides in each mean: {samples}, or the number in square brackets.",
        changed and f"Options beyond the usual setting:\n\n    {changed}",
        agreement(tables),
        markdown.table(["cells", "h"], sizes),
        *(_section(tables, table, name, samples) for table in _TITLES for name in tables[table]),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def write(folder: Path, tables: Tables, samples: int, picture_format: str) -> list[Path]:
    """Write tables.json, tables.md and the picture, and return their paths."""
    from app.output.figures.studies import tables_figure
    from app.output.figures.style import render

    paths = [folder / f"tables.{suffix}" for suffix in ("json", "md", picture_format)]
    write_json(paths[0], tables)
    write_shared(paths[1], as_markdown(tables, samples).encode())
    write_shared(paths[2], render(lambda: tables_figure(tables, _theirs(tables)), picture_format))
    return paths
