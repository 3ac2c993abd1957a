"""Every command of the program that the manual shows is run, page by page and in order.

Files that the reader would bring are small stand-ins, and long runs are cut short.
"""

import importlib
import re
import shlex
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import tifffile
from runs import FLOW, flow
from support import ROOT, run_app

import app
from app.mesh.load import load_mesh
from app.mesh.read import read_mesh
from app.mesh.write import write_mesh

PROGRAM = r"(?:mpirun -n \d+ )?(?:\S*polystokes|python -m app|\./run\.sh(?= -))"
SHORTER = {
    "tables": "-cells 4 -samples 1 -degree 1",
    "convergence": "-degree 1",
    "permeability": "-directions x -max_wall_time 1",
}


def commands(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    text = "".join(block for kind, block in blocks if kind != "python").replace("\\\n", "")
    text = text.replace("obstacle.msh", "obstacle.vtu")  # its stand-in has polygons
    return [shlex.split(line, comments=True) for line in re.findall(f"^{PROGRAM} (.*)", text, re.M)]


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if commands(page)
]


def options_file(path, options):
    path.write_text("".join(f"-{name} {value}\n" for name, value in options.items()))


def obstacle(path):
    mesh = read_mesh(ROOT / "meshes/cylinder.vtu")
    names = {name.replace("cylinder", "obstacle"): f for name, f in mesh.boundaries.items()}
    write_mesh(replace(mesh, boundaries=names), path)


def sphere(path):
    mesh = load_mesh("tet:1000", box=(0, 1) * 3)
    write_mesh(
        replace(mesh, boundaries={"sphere": mesh.faces.points[mesh.boundary_faces[:2]]}), path
    )


def grains(path):
    x, y, z = np.indices((12, 12, 12)) - 5.5
    is_pore = x**2 + y**2 + z**2 > 16
    tifffile.imwrite(path, np.uint16(30000 * (~is_pore if path.stem == "scan" else is_pore)))


def sparse_scan(path):
    with open(path, "wb") as file:
        file.truncate(2 * 900 * 900 * 600)


def cells(spec, *box):
    return lambda path: write_mesh(load_mesh(spec, box=box or (0, 1, 0, 1)), path)


def tags(path):
    mesh = load_mesh("tri:8")
    write_mesh(mesh, "mesh.xdmf")
    lines = mesh.faces.points[mesh.boundary_faces[:2]]
    meshio.write_points_cells(
        path, mesh.points, [("line", lines)], cell_data={"f": [1 + 0 * lines[:, 0]]}
    )


STAND_INS = {
    "my.opts": lambda path: options_file(path, FLOW),
    "mine.opts": lambda path: path.write_text((ROOT / "options/manufactured.opts").read_text()),
    "obstacle.opts": lambda path: path.write_text(
        (ROOT / "docs/tutorial" / path).read_text().replace(".msh", ".vtu")
    ),
    "channel.opts": lambda path: path.write_text(
        re.search(r"# channel.opts\n[^`]*", (ROOT / "docs/options.md").read_text())[0]
    ),
    "obstacle.vtu": obstacle,
    "sphere.msh": sphere,
    "pipe.msh": cells("tet:600", 0, 1, 0, 1, 0, 1),
    "coarse.msh": cells("quad:4"),
    "medium.msh": cells("quad:9"),
    "fine.msh": cells("quad:16"),
    "facets.xdmf": tags,
    "meshes/sphere.vtu": lambda path: path.parent.symlink_to(ROOT / "meshes"),
    **dict.fromkeys(("sample.tif", "core.tif", "scan.tif"), grains),
    "scan.raw": sparse_scan,
    "results": lambda path: app.run(flow(output=path, output_every=1)),
    "results-3d": lambda path: app.run(
        app.build_case(case="cavity3d", mesh="hex:8", output=path, plot=False)
    ),
}


def run(words):
    if words == ["-help"]:
        assert "-tolerance" in run_app(*words).stdout
    elif words[0].startswith("-"):
        summary = app.run(app.build_case(words, max_wall_time=1, plot=False, output_every=0))
        assert summary["status"] in ("finished", "stopped") and summary["unknowns"] > 0
    else:
        command = importlib.import_module(f"app.commands.{words[0]}")
        shorter = SHORTER.get(words[0], "") + " -cells 8,27" * (words[-1] == "h")
        assert command.main([*words[1:], *shorter.split()]) in (0, 75)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_commands_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("app.output.figures.sections.PIXELS", 20_000)
    monkeypatch.setattr("app.output.figures.style.DOTS_AN_INCH", 50)
    for words in commands(page):
        for name in STAND_INS.keys() & {part for word in words for part in word.split(",")}:
            if not Path(name).exists():
                STAND_INS[name](Path(name))
        run(words)


def test_the_commands_are_found():
    assert sum(len(commands(page)) for page in PAGES) > 40
