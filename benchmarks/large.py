"""A steady 3D flow with one and ten million unknowns, and the cost of an agglomerate."""

from __future__ import annotations

from benchmarks.runs import cube, run


def measure() -> dict[str, float]:
    run(cube("voronoi:300"))
    figures, paces = {}, []
    for cells in (9_804, 98_040):
        found = run(cube(f"voronoi:{cells}"))
        count, label = found["unknowns"], f"{found['unknowns'] / 1e6:.0f} million unknowns:"
        paces.append(found["wall"] / count)
        figures[f"{label} iterations"] = found["iterations"][0]
        figures |= {f"{label} {phase}, s": time for phase, time in found["seconds"].items()}
        seconds = found["seconds"]
        figures[f"{label} assembly and set-up over solve (target: at most 1)"] = (
            seconds["assembly"] + seconds["setup"]
        ) / seconds["solve"]
        figures[f"{label} whole process, s"] = found["wall"]
        figures[f"{label} kB for each (target: at most 0.7)"] = (
            found["peak_memory_mb"] * 2**20 / count / 1e3
        )
    figures["time for each unknown, ten over one (target: at most 1.3)"] = paces[1] / paces[0]
    found = run(cube("hex:46656"))
    figures["4.8 million unknowns on cubes: kB for each"] = (
        found["peak_memory_mb"] * 2**20 / found["unknowns"] / 1e3
    )
    figures |= {f"on cubes: {phase}, s": time for phase, time in found["seconds"].items()}

    steps = {"dt": 1e-2, "final_time": 5e-2}
    voronoi, merged = (
        run(cube(mesh, **steps, **more))["seconds"]["solve"]
        for mesh, more in (("voronoi:1000", {}), ("tet:100000", {"mesh_agglomerate": 1000}))
    )
    figures["a step on 100000 tetrahedra in 1000 cells / Voronoi (target: 2)"] = merged / voronoi
    return figures
