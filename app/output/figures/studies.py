"""The log-log pictures of the studies, drawn from the content of their JSON files."""

from __future__ import annotations

from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from app.output.figures.style import COLOURS, legend, panels

_QUANTITIES = {"iterations": "iterations", "condition": "condition number"}
_OURS: dict[str, Any] = {"marker": "o", "markersize": 3}
_THEIRS: dict[str, Any] = {"marker": "s", "linestyle": ":", "linewidth": 1, "fillstyle": "none"}
_ABSCISSAE = {
    "h": ("h", "mesh size $h$"),
    "p": ("degree", "degree $p$"),
    "dt": ("dt", "$\\Delta t$"),
}


def tables_figure(ours: dict[str, Any], theirs: dict[str, Any]) -> Figure:
    """A panel for each table against the time step, with a line for each mesh."""
    shown = [(table, name) for table in _QUANTITIES for name in ours[table]]
    figure, all_axes = panels(len(shown), 4 if len(shown) > 6 else 3, (2.9, 2.9))
    count = max(len(ours["h"]) - 1, 1)
    colours = {cells: colormaps["viridis"](0.85 * k / count) for k, cells in enumerate(ours["h"])}
    first: dict[str, Any] = {}
    for axes, (table, name) in zip(all_axes, shown, strict=True):
        for cells, row in ours[table][name].items():
            known = theirs[table].get(name, {}).get(cells, {})
            for values, style in (
                ({k: known[k] for k in row if k in known}, _THEIRS),
                (row, _OURS),
            ):
                axes.plot([*map(float, values)], [*values.values()], color=colours[cells], **style)
        axes.set(xscale="log", yscale="log", xlabel="$\\Delta t$", ylabel=_QUANTITIES[table])
        axes.set_title(name, parse_math=False)
        if first.setdefault(table, axes) is not axes:
            axes.sharey(first[table])
    for axes in first.values():
        axes.autoscale(axis="y")
    handles = [Line2D([], [], color=colour, linewidth=3) for colour in colours.values()]
    names = [f"{cells} cells" for cells in colours]
    if theirs["h"]:
        handles += [Line2D([], [], color="0.3", **style) for style in (_OURS, _THEIRS)]
        names += ["polystokes", "the paper"]
    legend(figure, handles, names, min(len(names), 2 * min(len(shown), 4)))
    return figure


def convergence_figure(studies: dict[str, list[dict[str, Any]]]) -> Figure:
    """A panel for each study, with a line for each error and its last observed order."""
    figure, all_axes = panels(len(studies), 3, (3.7, 3.5))
    for axes, (study, runs) in zip(all_axes, studies.items(), strict=True):
        key, label = _ABSCISSAE[study]
        axes.set(xscale="linear" if study == "p" else "log", xlabel=label, ylabel="error")
        for name, colour, marker in zip(runs[0]["errors"], COLOURS, "osD^v", strict=False):
            points = [(run[key], run["errors"][name]) for run in runs if run["errors"][name] > 0]
            order = runs[-1]["orders"].get(name)
            word = "rate" if study == "p" else "order"
            text = name if order is None else f"{name}, {word} {order:.2f}"
            if points:
                axes.semilogy(*zip(*points, strict=True), color=colour, marker=marker, label=text)
        ticks = [run[key] for run in runs]
        axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
        if axes.lines:
            axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    return figure
