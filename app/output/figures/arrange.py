"""Axes at a domain's true aspect. They are placed by hand, which wastes no space."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.runtime.arrays import Floats

WIDE = 1.8
"""Maps of at least this aspect are stacked, unless they are many, and others stand side by side."""
LEFT, RIGHT, BELOW, ABOVE = 0.75, 0.95, 0.5, 0.45  # inches round each map


def arrange(
    sizes: Sequence[Floats], below: float = BELOW, narrowest: float = 1.4
) -> tuple[Figure, list[Axes]]:
    """A figure with axes for boxes of the given sizes, all at one scale."""
    size, count = np.max(sizes, axis=0), len(sizes)
    wide = size[0] >= WIDE * size[1]
    columns = 1 if wide else 2 if count == 4 and size[1] < WIDE * size[0] else min(count, 4)
    room = (8.5, 3.4) if wide else (4.6, 6.0) if count == 1 else (3.6, 5.5)
    if count > 4 and size[0] < 4 * WIDE * size[1]:
        columns, room = 3, (4.6, 3.4) if wide else room
    rows = -(-count // columns)
    scale = (room / size).min()
    slot = np.maximum(size * scale, [narrowest, 0.9])
    pitch = slot + [LEFT + RIGHT, below + ABOVE]
    whole = pitch * [columns, rows]
    figure, axes = Figure(figsize=tuple(whole)), []
    for k, (width, height) in enumerate(np.array(sizes) * scale):
        corner = pitch * [k % columns, rows - 1 - k // columns] + [LEFT, below]
        x, y = (corner + (slot - [width, height]) / 2) / whole
        axes.append(figure.add_axes((x, y, width / whole[0], height / whole[1])))
        axes[-1].set_xlabel("$x$", labelpad=1)
        axes[-1].set_ylabel("$y$", labelpad=4, rotation=0, va="center")
        for axis, inches in ((axes[-1].xaxis, width), (axes[-1].yaxis, height)):
            if inches < 0.25:
                axis.set_ticks([])
    return figure, axes


def set_title(figure: Figure, axes: Axes, title: str) -> None:
    """Over a narrow map, the title goes above the powers of ten of the axes."""
    narrow = axes.get_position().width * figure.get_figwidth() < 3
    axes.set_title(title, pad=16 if narrow else 6)
