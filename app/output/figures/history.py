"""Pictures of the columns of history.csv, of the lines and of the rounds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.output.figures.style import MOST_CURVES, curve_style, legend, panels, shown_name
from app.runtime.arrays import Floats

_QUANTITIES = {
    **{f"force_{axis}_": f"force along ${axis}$" for axis in "xyz"},
    "moment_": "moment",
    **{f"moment_{axis}_": f"moment about ${axis}$" for axis in "xyz"},
    "flow_rate_": "flow rate, outwards",
    "mean_pressure_": "mean pressure",
    "mean_wall_shear_": "mean wall shear",
}
_SAMPLED = {"u": "$u$", "v": "$v$", "w": "$w$", "pressure": "pressure"}
MOST_LINES = 8
MARKED_STEPS = 40
NOISE = 1e-4
"""A component's axis spans at least this share of the whole vector, so that rounding lies flat."""


def _marker(history: Mapping[str, Floats]) -> str:
    return "o" if len(history["time"]) <= MARKED_STEPS else ""


def _draw_curves(axes: Axes, history: Mapping[str, Floats], columns: Sequence[str]) -> None:
    """Columns against time; those of a single step, as of a steady run, as bars."""
    time = history["time"]
    for k, column in enumerate(columns):
        values = history.get(column, np.full(len(time), np.nan))
        if len(time) > 1:
            axes.plot(time, values, curve_style(k) + _marker(history), markersize=3)
            axes.set_xlabel("$t$")
        else:
            axes.plot([k, k], [0, values[0]], curve_style(k), linewidth=6, solid_capstyle="butt")
            axes.set(xticks=[], xlim=(-0.7, len(columns) - 0.3))


def _largest(history: Mapping[str, Floats], columns: Iterable[str]) -> float:
    return max((np.abs(np.nan_to_num(history[c])).max() for c in columns), default=0.0)


def _hide_noise(axes: Axes, size: float) -> None:
    if max(map(abs, axes.get_ylim())) < NOISE * size:
        axes.set_ylim(-NOISE * size, NOISE * size)


def boundary_names(history: Mapping[str, Floats]) -> list[str]:
    return [column.removeprefix("force_x_") for column in history if column.startswith("force_x_")]


def forces_figure(history: Mapping[str, Floats], length: float) -> Figure:
    """The measurements of each boundary; of very many, those with most drag.

    ``length`` is the domain's width.
    """
    names = boundary_names(history)
    count = len(names)
    if count > MOST_CURVES:
        names.sort(key=lambda name: -np.abs(np.nan_to_num(history[f"force_x_{name}"])).max())
        del names[MOST_CURVES:]
    prefixes = [prefix for prefix in _QUANTITIES if any(prefix + n in history for n in names)]
    figure, all_axes = panels(len(prefixes), 2 if len(prefixes) == 4 else 3, (3.8, 2.7))
    force = _largest(history, (column for column in history if column.startswith("force_")))
    for axes, prefix in zip(all_axes, prefixes, strict=True):
        _draw_curves(axes, history, [prefix + name for name in names])
        _hide_noise(axes, {"force": force, "moment": force * length}.get(prefix.split("_")[0], 0))
        axes.set_ylabel(_QUANTITIES[prefix])
    legend(figure, all_axes[0].lines, names, min(len(names), 4))
    if count > len(names):
        figure.suptitle(f"the {len(names)} of {count} boundaries with the largest force along $x$")
    return figure


def scalar_names(history: Mapping[str, Floats]) -> list[str]:
    return [
        column.removeprefix("integral_") for column in history if column.startswith("integral_")
    ]


def scalars_figure(history: Mapping[str, Floats]) -> Figure:
    """A row for each scalar: its range, and its fluxes and mixed means on the boundaries."""
    names = scalar_names(history)[:MOST_LINES]
    figure, all_axes = panels(3 * len(names), 3, (3.8, 2.7))
    for axes, (name, kind) in zip(
        all_axes, product(names, ("", "flux", "mixed_mean")), strict=True
    ):
        columns = {key: f"{key}_{name}" for key in ("least", "greatest", "deviation")}
        if kind:
            prefix = f"{kind}_{name}_"
            columns = {c.removeprefix(prefix): c for c in history if c.startswith(prefix)}
        _draw_curves(axes, history, [*columns.values()][:MOST_CURVES])
        axes.set_ylabel(f"{kind.replace('_', ' ')} of {name}" if kind else name)
        for text in (
            axes.legend(axes.lines, [*map(shown_name, columns)][:MOST_CURVES]).texts
            if columns
            else ()
        ):
            text.set_parse_math(False)
    return figure


def probe_names(history: Mapping[str, Floats]) -> list[str]:
    return [c.removesuffix("_pressure") for c in history if re.fullmatch(r"probe\d+_pressure", c)]


def probes_figure(history: Mapping[str, Floats]) -> Figure:
    """The velocity and the pressure at each probe; of very many, the first."""
    probes = probe_names(history)
    names = probes[:MOST_CURVES]
    shown = [
        column
        for column in (*_SAMPLED, *scalar_names(history))
        if f"{names[0]}_{column}" in history
    ]
    figure, all_axes = panels(len(shown), 2 if len(shown) == 4 else 3, (3.8, 2.7))
    speed = _largest(history, (c for c in history if re.fullmatch(r"probe\d+_[uvw]", c)))
    for axes, column in zip(all_axes, shown, strict=True):
        _draw_curves(axes, history, [f"{name}_{column}" for name in names])
        _hide_noise(axes, speed * (column in tuple("uvw")))
        axes.set_ylabel(_SAMPLED.get(column, column))
    labels = [name.replace("probe", "probe ") for name in names]
    legend(figure, all_axes[0].lines, labels, min(len(names), len(shown) + 1))
    if len(names) < len(probes):
        figure.suptitle(f"the first {len(names)} of {len(probes)} probes")
    return figure


def lines_figure(lines: Mapping[str, Mapping[str, Floats]], scalars: Sequence[str] = ()) -> Figure:
    """A row for each line, with the velocity and the pressure along it; of very many, the first."""
    names = list(lines)[:MOST_LINES]
    velocity = [column for column in "uvw" if column in lines[names[0]]]
    groups = {"velocity": velocity} if velocity else {}
    groups["pressure"] = ["pressure"]
    groups |= {name: [name] for name in scalars[:3] if name in lines[names[0]]}
    figure, all_axes = panels(len(names) * len(groups), len(groups), (3.8, 2.7))
    for axes, (name, quantity) in zip(all_axes, product(names, groups), strict=True):
        for column in groups[quantity]:
            axes.plot(lines[name]["s"], lines[name][column], label=_SAMPLED.get(column))
        axes.set(xlabel="$s$, from the line's start", ylabel=quantity)
        axes.set_title(shown_name(name), parse_math=False)
        if quantity == "velocity":
            axes.legend()
    if len(names) < len(lines):
        figure.suptitle(f"the first {len(names)} of {len(lines)} lines")
    return figure


def rounds_figure(rounds: Sequence[Mapping[str, Any]]) -> Figure:
    """Each goal with its bar against the unknowns, and beside it the bar and the distance left."""
    goals = list(rounds[-1]["errors"])[:MOST_LINES]
    figure, all_axes = panels(2 * len(goals), 2, (3.8, 2.7))
    for goal, left, right in zip(goals, all_axes[::2], all_axes[1::2], strict=True):
        rows = [(r["unknowns"], r[goal], r["errors"][goal]) for r in rounds if goal in r]
        unknowns, values, bars = np.transpose(rows)
        left.errorbar(unknowns, values, bars, fmt="o-", capsize=3)
        left.set_ylabel(shown_name(goal), parse_math=False)
        right.plot(unknowns, bars, "o-", label="error bar")
        right.plot(
            unknowns[:-1], abs(values[:-1] - values[-1]), "s--", label="distance to the last"
        )
        right.set_yscale("log" if bars.any() else "linear")
        right.legend()
        for axes in (left, right):
            axes.set(xscale="log", xlabel="unknowns")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
            axes.set_xticks(unknowns[[0, -1]], [f"{n:,.0f}" for n in unknowns[[0, -1]]])
    return figure


def iterations_figure(history: Mapping[str, Floats]) -> Figure:
    """The solver's iterations and residual at each step."""
    figure, (counts, residuals) = panels(2, 2, (3.8, 2.7))
    steps, style = history["step"], "-" + _marker(history)
    counts.plot(steps, history["iterations"], style, clip_on=False)
    counts.set(
        ylabel="iterations", ylim=(0, 1.08 * max(np.nan_to_num(history["iterations"])) + 0.1)
    )
    counts.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    residuals.plot(steps, history["residual"], style)
    residuals.set_ylabel("relative residual")
    decades = np.log10(history["residual"][history["residual"] > 0])
    if decades.size:
        residuals.set_yscale("log", nonpositive="mask")
        residuals.set_ylim(10 ** np.floor(decades.min() - 0.2), 10 ** np.ceil(decades.max() + 0.2))
        residuals.minorticks_off()
    for axes in (counts, residuals):
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return figure
