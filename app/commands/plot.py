"""``polystokes plot``: pictures of a run, from its output folder."""

from __future__ import annotations

import os
from pathlib import Path

from app.settings import values
from app.settings.subcommand import Option, Subcommand

FORMAT = Option(
    "format", "png|pdf|svg", "the pictures' format", values.choice("png", "pdf", "svg"), "png"
)
COMMAND = Subcommand(
    "plot",
    "Draw the fields, the walls, the mesh and the history of the run in DIR [results].",
    (
        FORMAT,
        Option(
            "frame",
            "K",
            "the frame to draw: 0 is the first that was written, and -1 the last",
            values.whole(-(10**9), 10**9),
            "-1",
        ),
        Option(
            "slice",
            "x,y,z",
            "the point that a 3D run's slices pass through",
            values.point,
            otherwise="the domain's centroid",
        ),
        Option("output", "DIR", "where the pictures go", otherwise="plots, in the run's folder"),
    ),
    positionals=("[DIR]",),
)


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    options = COMMAND.parse(arguments)
    from app.output.figures.pictures import plot_folder

    folder = Path(os.path.expanduser([*options.positionals, "results"][0]))
    output = options["output"] and Path(os.path.expanduser(options["output"]))
    frame = options["frame"] if "frame" in options.given else None
    for path in plot_folder(folder, options["format"], frame, output, options["slice"]):
        print(f"wrote {path}")
    return 0
