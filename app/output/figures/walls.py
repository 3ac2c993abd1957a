"""Pictures of the wall shear: along each boundary in 2D, and on the surface in 3D."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from app.output.figures.fields import MAGNITUDE, colour_limits
from app.output.figures.style import MOST_CURVES, curve_style, legend, panels
from app.output.figures.surface import View, draw_views
from app.runtime.arrays import Floats, Ints

_MEANS = {
    "time_mean_wall_shear_size": "time mean of |wall shear|",
    "oscillatory_shear_index": "oscillatory shear index",
}


def along_walls_figure(walls: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """The columns of each boundary's table against the distance along it."""
    names = list(walls)
    if len(names) > MOST_CURVES:
        names = sorted(names, key=lambda name: -abs(walls[name]["wall_shear"]).max())[:MOST_CURVES]
    titles = {"wall_shear": "wall shear, along $s$", "pressure": "pressure"} | _MEANS
    shown = [column for column in titles if column in walls[names[0]]]
    figure, all_axes = panels(len(shown), 2, (4.2, 2.9))
    for axes, column in zip(all_axes, shown, strict=True):
        for k, name in enumerate(names):
            gaps = np.flatnonzero(np.diff(walls[name]["piece"])) + 1
            s, values = (np.insert(walls[name][key], gaps, np.nan) for key in ("s", column))
            axes.plot(s, values, curve_style(k))
        axes.set(xlabel="$s$, with the fluid on the left", ylabel=titles[column])
        if column == "oscillatory_shear_index":
            axes.set_ylim(-0.02, 0.52)
    legend(figure, all_axes[0].lines, names, min(len(names), 4))
    if len(names) < len(walls):
        figure.suptitle(f"the {len(names)} of {len(walls)} boundaries with the largest shear")
    return figure


def wall_surface_figure(
    triangles: Floats, boundaries: Ints, fields: Mapping[str, Floats], when: str
) -> Figure:
    """``fields`` have values at the corners of the ``triangles``."""
    views = [View(triangles, opened) for opened in (False, True)]
    titles = {"wall_shear_size": f"|wall shear|{when}"} | _MEANS
    shown = [name for name in titles if name in fields]
    height, width = views[0].seen.shape
    stacked = width > 1.6 * height
    inches = 1.1 + min(6.4 * (2 * height / width + 0.2) if stacked else 3.2 * height / width, 6.5)
    figure = Figure(figsize=(8.5, inches * len(shown)), layout="constrained")
    for row, name in enumerate(shown, start=1):
        axes = figure.add_subplot(len(shown), 1, row, title=titles[name])
        values = [view.interpolate(fields[name]) for view in views]
        top = 0.5 if name == "oscillatory_shear_index" else colour_limits(np.array(values))[1]
        scale = ScalarMappable(Normalize(0, top), MAGNITUDE)
        pictures = [
            view.picture(scale.to_rgba(pixels), boundaries, shading=0.15)
            for view, pixels in zip(views, values, strict=True)
        ]
        draw_views(axes, views, pictures)
        beyond = any((pixels > top).any() for pixels in values)
        figure.colorbar(
            scale, ax=axes, shrink=0.75, pad=0.03, extend="max" if beyond else "neither"
        )
    return figure
