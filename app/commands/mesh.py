"""``polystokes mesh``: report on a mesh, and draw, convert, generate or agglomerate it."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from app.expressions.spelling import excerpt
from app.mesh.formats.source import split_suffix
from app.mesh.load import is_image, load_mesh, parse_generator
from app.mesh.mesh import Mesh
from app.mesh.report import describe
from app.mesh.write import WRITERS, write_mesh
from app.runtime.errors import InputError
from app.settings import values
from app.settings.declarations import GROUPS, OPTIONS
from app.settings.images import ImageOptions
from app.settings.subcommand import Option, Parsed, Subcommand

PICTURES = (".png", ".pdf", ".svg")
FILE_OPTIONS = ("mesh_tags", "mesh_keep_seams", "mesh_chords")
GENERATOR_OPTIONS = ("mesh_box", "mesh_seed")
SHARED_OPTIONS = ("mesh", "mesh_agglomerate", "mesh_scale", "mesh_walls")
RUN_OPTIONS = (*SHARED_OPTIONS, *GENERATOR_OPTIONS, *FILE_OPTIONS)


def _circles(text: str) -> list[tuple[float, ...]]:
    circles = [values.list_of(values.real)(part) for part in text.split(";") if part.strip()]
    if not circles or any(len(circle) != 3 for circle in circles):
        raise InputError(f"needs x,y,r;x,y,r;..., a centre and radius each, not {excerpt(text)}")
    return circles


_NAMES = values.list_of(str)
SHAPE_OPTIONS = (
    Option("mesh_polygon", "x,y;x,y;...", "an outline in place of the box", values.plane_points),
    Option("mesh_holes", "x,y,r;x,y,r;...", "circular holes, by centre and radius", _circles),
    Option("mesh_hole_segments", "K", "the edges round each hole", values.whole(3), "128"),
    Option("mesh_size", "EXPR", "the relative width of the cells; N sets the scale", default="1"),
    Option(
        "mesh_side_names",
        "NAME,NAME,...",
        "a boundary name for each side; side k leaves corner k of the polygon",
        _NAMES,
        otherwise="bottom,right,top,left for a box, else side_1,side_2,...",
    ),
    Option(
        "mesh_hole_names",
        "NAME,NAME,...",
        "a boundary name for each hole, or one for all",
        _NAMES,
        otherwise="hole_1,hole_2,...",
    ),
)
COMMAND = Subcommand(
    "mesh",
    "Report on a mesh, and draw or convert it. MESH is a mesh file, an image,\n"
    "voronoi:N, quad:N, tri:N, hex:N or tet:N. With voronoi:N in 2D, the options from\n"
    "-mesh_polygon on shape, grade and name the domain.",
    (
        Option(
            "output",
            "FILE",
            f"write a picture ({', '.join(PICTURES)}) or a mesh ({', '.join(WRITERS)}); "
            "may be repeated",
        ),
        *(OPTIONS[name] for name in RUN_OPTIONS),
        *GROUPS["Images"],
        *SHAPE_OPTIONS,
    ),
    positionals=("[MESH]",),
)


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    options = COMMAND.parse(arguments)
    specs = options.positionals + options.repeats["mesh"][-1:]
    if len(specs) != 1:
        raise InputError(
            f"mesh needs one mesh, a file or a generator such as voronoi:100; {COMMAND.usage}"
        )
    outputs = [Path(name) for name in options.repeats["output"]]
    for path in outputs:
        _check_output(path, specs[0])
    mesh = _build(specs[0], options)
    print(describe(mesh) + "\n" * bool(outputs))
    for path in outputs:
        if path.suffix.lower() in PICTURES:
            _write_picture(mesh, path)
        else:
            for loss in write_mesh(mesh, path):
                print(f"note: {loss}")
        print(f"wrote {path}")
    return 0


def _check_output(path: Path, spec: str) -> None:
    if path.suffix.lower() not in PICTURES and split_suffix(path)[0] not in WRITERS:
        raise InputError(
            f"-output {path}: end its name in one of {', '.join([*PICTURES, *WRITERS])}"
        )
    with suppress(OSError):
        if path.samefile(spec):
            raise InputError(f"-output {path} would replace the mesh being read; name another file")


def _build(spec: str, options: Parsed) -> Mesh:
    kind, cells = parse_generator(spec) or ("file", 0)
    shaping = [option.name for option in SHAPE_OPTIONS if option.name in options.given]
    if shaping and kind != "voronoi":
        raise InputError(f"-{shaping[0]} applies only to voronoi:N, not to {spec}")
    if kind == "file" and (unused := options.given & set(GENERATOR_OPTIONS)):
        raise InputError(f"-{min(unused)} applies only to a generated mesh, not to {spec}")
    image = ImageOptions.among(options)
    if image.given and not is_image(spec, image):
        raise InputError(f"{image.given[0]} applies only to an image, not to {spec}")
    if (kind != "file" or is_image(spec, image)) and (unused := options.given & set(FILE_OPTIONS)):
        raise InputError(f"-{min(unused)} applies only to a mesh file, not to {spec}")
    if shaping and len(options["mesh_box"]) == 6:
        raise InputError(f"-{shaping[0]} applies only in 2D, but -mesh_box has 6 numbers")
    return load_mesh(
        _shaped(cells, options) if shaping else spec,
        options["mesh_box"],
        options["mesh_seed"],
        options["mesh_agglomerate"],
        options["mesh_scale"],
        options["mesh_tags"],
        bool(options["mesh_keep_seams"]),
        image=image,
        walls=options["mesh_walls"],
        chords=bool(options["mesh_chords"]),
    )


def _shaped(cells: int, options: Parsed) -> Mesh:
    from app.expressions.fields import parse_field
    from app.mesh.generate.domain import BOX_SIDES, Domain, box_outline
    from app.mesh.generate.voronoi.graded import domain_mesh

    if {"mesh_polygon", "mesh_box"} <= options.given:
        raise InputError("-mesh_polygon and -mesh_box both give the outline; keep one")
    if options.given & {"mesh_hole_names", "mesh_hole_segments"} and not options["mesh_holes"]:
        raise InputError("-mesh_hole_names and -mesh_hole_segments need -mesh_holes")
    boxed = options["mesh_polygon"] is None
    domain = Domain(
        box_outline(options["mesh_box"]) if boxed else options["mesh_polygon"],
        options["mesh_holes"] or (),
        options["mesh_side_names"] or (BOX_SIDES if boxed else ()),
        options["mesh_hole_names"] or (),
        options["mesh_hole_segments"],
    )
    size = parse_field("-mesh_size", options["mesh_size"], 1, steady=True)
    return domain_mesh(domain, cells, lambda x, y: size(x, y)[0], options["mesh_seed"])


def _write_picture(mesh: Mesh, path: Path) -> None:
    from app.output.figures.mesh import mesh_figure
    from app.output.figures.style import render

    picture = render(lambda: mesh_figure(mesh), path.suffix[1:].lower())
    try:
        os.makedirs(path.parent, exist_ok=True)
        path.write_bytes(picture)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
