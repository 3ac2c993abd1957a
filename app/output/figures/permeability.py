"""A sample's slices with the speed of each flow, and its permeability round by round."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from app.output.figures.style import panels
from app.runtime.arrays import Floats


def permeability_figure(
    result: dict[str, Any], slices: dict[str, tuple[Floats | None, int]]
) -> Figure:
    """``slices`` has each direction's speeds, NaN outside the flow, and their normal."""
    figure, (*all_axes, rounds) = panels(len(slices) + 1, 2, (4.2, 3.5))
    sizes, colours = result["size"], colormaps["viridis"].with_extremes(bad="0.82")
    for axes, (name, (speeds, across)) in zip(all_axes, slices.items(), strict=True):
        first, second = [axis for axis in range(len(sizes)) if axis != across][:2]
        axes.grid(False)
        axes.set(xlabel="xyz"[first], ylabel="xyz"[second], title=f"flow along {name}")
        if speeds is None:
            axes.text(0.5, 0.5, "does not percolate", ha="center", transform=axes.transAxes)
            continue
        mean = result["permeability"][name] / result["connected_porosity"][name]
        shown = axes.imshow(
            np.transpose(speeds / mean), colours, PowerNorm(0.5, vmin=0), origin="lower",
            extent=(0, sizes[first], 0, sizes[second]), interpolation="nearest",
        )  # fmt: skip
        figure.colorbar(
            shown, ax=axes, label="speed over that of the pore fluid as a whole", shrink=0.85
        )
        records = result["rounds"][name]
        x, y, bars = ([record[key] for record in records] for key in ("unknowns", "value", "error"))
        rounds.errorbar(x, y, bars, marker="o", capsize=3, label=f"along {name}")
    rounds.set(xlabel="unknowns", ylabel="permeability in m²", title="the rounds")
    if rounds.containers:
        rounds.set_xscale("log")
        rounds.tick_params(axis="x", which="minor", labelbottom=False)
        rounds.legend()
    return figure
