"""Pictures of the columns of history.csv."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.output.figures.style import COLOURS, legend, panels
from app.runtime.arrays import Floats

_QUANTITIES = {
    "force_x_": "force along $x$",
    "force_y_": "force along $y$",
    "moment_": "moment",
    "flow_rate_": "flow rate, outwards",
}
_DASHES = ("-", "--")
MOST_BOUNDARIES = len(COLOURS) * len(_DASHES)
MARKED_STEPS = 40


def _marker(history: Mapping[str, Floats]) -> str:
    return "o" if len(history["time"]) <= MARKED_STEPS else ""


def boundary_names(history: Mapping[str, Floats]) -> list[str]:
    return [column.removeprefix("force_x_") for column in history if column.startswith("force_x_")]


def forces_figure(history: Mapping[str, Floats]) -> Figure:
    """Force, moment and flow rate on each boundary; of very many, those with most drag."""
    names = boundary_names(history)
    count = len(names)
    if count > MOST_BOUNDARIES:
        names.sort(key=lambda name: -np.abs(np.nan_to_num(history[f"force_x_{name}"])).max())
        del names[MOST_BOUNDARIES:]
    prefixes = [prefix for prefix in _QUANTITIES if any(prefix + n in history for n in names)]
    figure, all_axes = panels(len(prefixes), 2 if len(prefixes) == 4 else 3, (3.8, 2.7))
    blank = np.full(len(history["time"]), np.nan)
    for axes, prefix in zip(all_axes, prefixes, strict=True):
        for k, name in enumerate(names):
            style = _DASHES[k // len(COLOURS)] + _marker(history)
            axes.plot(history["time"], history.get(prefix + name, blank), style, markersize=3)
        axes.set(xlabel="$t$", ylabel=_QUANTITIES[prefix])
    legend(figure, all_axes[0].lines, names, min(len(names), 4))
    if count > len(names):
        figure.suptitle(f"the {len(names)} of {count} boundaries with the largest force along $x$")
    return figure


def iterations_figure(history: Mapping[str, Floats]) -> Figure:
    """The solver's iterations and true residual at each step."""
    figure, (counts, residuals) = panels(2, 2, (3.8, 2.7))
    steps, style = history["step"], "-" + _marker(history)
    counts.plot(steps, history["iterations"], style, clip_on=False)
    counts.set(
        ylabel="iterations", ylim=(0, 1.08 * max(np.nan_to_num(history["iterations"])) + 0.1)
    )
    counts.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    residuals.plot(steps, history["residual"], style)
    residuals.set_ylabel("true relative residual")
    decades = np.log10(history["residual"][history["residual"] > 0])
    if decades.size:
        residuals.set_yscale("log", nonpositive="mask")
        residuals.set_ylim(10 ** np.floor(decades.min() - 0.2), 10 ** np.ceil(decades.max() + 0.2))
        residuals.minorticks_off()
    for axes in (counts, residuals):
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return figure
