"""What is saved on two ranks goes on with three. One launch serves all of these tests."""

import hashlib
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from runs import assert_same_history, flow, read_grid, series, summary_of
from support import ROOT, finish, start

import app

IN_SPACE = {
    "mesh": "voronoi:14",
    "mesh_box": "0,2,0,1,0,1.5",
    "degree": "where(x < 1, 1, 2)",
    "bc_left_velocity": "y*(1-y)*z*(1.5-z)*sin(60*t + y),0,0",
    "bc_right_traction": "0,0,0",
    "bc_rest_velocity": "0,0,0",
    "force": "y*cos(7*t),z,x",
    "probes": "0.3,0.4,0.5",
    "final_time": 0.04,
}


def by_place(part):
    """Arrays that tell where each owned cell and each local face lies."""
    low, high = part.bounding_boxes()
    middles = part.face_corners[part.face_offsets[:-1]].mean(axis=1)
    return {"box": np.stack([low, high], axis=1)[: part.owned], "face_middle": middles}


def save_and_restore(folder):
    from mpi4py import MPI

    from app.dg.state import Layout, Snapshot
    from app.loops.refinement import Refinement
    from app.output import layout
    from app.output.checkpoints import table
    from app.output.checkpoints.store import Checkpoints

    class Marked(Refinement):
        def snapshot(self):
            layouts = {"box": Layout("cells"), "face_middle": Layout("faces")}
            levels = {"now": by_place(self.model.domain.part)}
            return Snapshot(levels, layouts, super().snapshot().numbers)

        def restore(self, snapshot):
            arrays = snapshot.levels["now"]
            np.testing.assert_equal(arrays, by_place(self.model.domain.part))
            checked.append(len(arrays["face_middle"]))

    table.BLOCK_BYTES, world, checked = 100, MPI.COMM_WORLD, []
    for mesh in ("voronoi:20", "tri:2"):  # the second leaves a rank with no cells
        for ranks, method in ((2, "save"), (3, "restore"), (1, "restore")):
            if comm := world.Split(0 if world.rank < ranks else MPI.UNDEFINED):
                path = folder / mesh.replace(":", "")
                with Marked(flow(mesh=mesh), comm) as simulation:
                    target = path if method == "save" else layout.checkpoint_path(path, 0)
                    getattr(Checkpoints(simulation), method)(target)
            world.Barrier()
    if world.rank == 0:
        print(checked[1], checked[3])


def lopsided_table(folder):
    """One rank has only a few rows, and must need little memory; each takes that role in turn."""
    from mpi4py import MPI

    from app.output.checkpoints import table

    table.BLOCK_BYTES, world, count = 4096, MPI.COMM_WORLD, 60_000
    ids, peaks = 7 * np.random.default_rng(0).permutation(count), []

    def share(ids, small):
        mine = np.split(ids, [10, count // 2])[(world.rank - small) % 3]
        return table.Table("cells", mine, np.arange(len(mine)))

    for small in range(3):
        writer, reader = share(ids, small), share(ids[::-1], small)
        tracemalloc.start()
        entry = world.bcast(writer.write(folder, {"half": writer.ids[:, None] / 2}, world))
        found = reader.read(folder, entry, world)
        digest = hashlib.sha256()
        for block in table.in_order(writer.ids % 5, writer.ids // 7, world):
            digest.update(block)
        peaks.append(world.bcast(tracemalloc.get_traced_memory()[1], small))
        tracemalloc.stop()
        np.testing.assert_equal(found["half"][:, 0], reader.ids / 2)
        whole = hashlib.sha256((7 * np.arange(count) % 5).astype("<i8").tobytes())
        assert world.bcast(digest.digest()) == whole.digest()
    if world.rank == 0:
        (folder / "peaks.txt").write_text(str(max(peaks) / (8 * count)))

    with pytest.raises(table.DamagedCheckpoint, match="lacks some"):
        share(ids + (ids == 0), 0).read(folder, entry, world)
    if world.rank == 0:
        (folder / ".cells.bin.partial").mkdir()
    with pytest.raises(app.InputError, match="cannot write.*cells.bin"):
        writer.write(folder, {"half": writer.ids[:, None] / 2}, world)


def stop_and_resume(folder):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if pair := world.Split(0 if world.rank < 2 else MPI.UNDEFINED):
        app.run(flow(output=folder, max_wall_time=1e-6, **IN_SPACE), pair)
        second = app.run(app.build_case(restart=folder, max_wall_time=1e-6), pair)
        assert (second["status"], second["steps"], second["ranks"]) == ("stopped", 2, 2)
    world.Barrier()
    app.run(app.build_case(restart=folder), world)


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    done = finish(start([__file__, folder], 3, PYTHONPATH=f"{ROOT}:{ROOT}/tests"))
    assert done.returncode == 0, done.stdout + done.stderr
    return folder, done.stdout


def test_a_table_of_faces_opens_on_other_ranks(launch):
    whole, pair = map(int, launch[1].split())
    assert pair == 5
    ids = np.fromfile(launch[0] / "voronoi20/checkpoints/step_000000/faces.bin", "<i8")
    assert sorted(ids) == list(range(whole))  # a shared face is written once


def test_no_rank_holds_as_much_as_a_whole_index(launch):
    assert 0 < float((launch[0] / "lopsided/peaks.txt").read_text()) < 0.3


def test_a_run_in_space_ends_as_an_unbroken_one_does(launch, tmp_path):
    folder = launch[0] / "space"
    app.run(flow(output=tmp_path, **IN_SPACE))
    assert {"ranks": 3, "steps": 4, "status": "finished"}.items() <= summary_of(folder).items()
    assert_same_history(folder, tmp_path)
    found, expected = (read_grid(series(f, "walls.pvd")[-1][1]) for f in (folder, tmp_path))
    assert expected[3]["oscillatory_shear_index"].max() > 0.05
    for name in ("time_mean_traction", "time_mean_wall_shear_size", "oscillatory_shear_index"):
        moments = [points.T @ arrays[name] for points, _, _, arrays in (found, expected)]
        np.testing.assert_allclose(*moments, 1e-5, err_msg=name)


def test_vtk_finds_the_whole_volume_in_every_frame(launch):
    frames = series(launch[0] / "space")
    assert len(frames) == 5
    for step, (_, path) in enumerate(frames):
        _, _, volumes, arrays = read_grid(path)
        assert volumes.min() > 0 and volumes.sum() == pytest.approx(3, 1e-10)
        assert len(set(arrays["rank"])) == (2 if step <= 2 else 3)


if __name__ == "__main__":
    save_and_restore(Path(sys.argv[1]))
    lopsided_table(Path(sys.argv[1]) / "lopsided")
    stop_and_resume(Path(sys.argv[1]) / "space")
