"""Rows of cells and of faces come back to the same places on any number of ranks."""

import sys
from pathlib import Path

import numpy as np
from runs import flow
from support import ROOT, finish, start


def by_place(part):
    """Arrays that tell where each owned cell and each local face lies."""
    low, high = part.bounding_boxes()
    middles = part.face_corners[part.face_offsets[:-1]].mean(axis=1)
    return {"box": np.stack([low, high], axis=1)[: part.owned], "face_middle": middles}


def save_and_restore(folder):
    from mpi4py import MPI

    from app.flow.evolution import Evolution
    from app.output import layout
    from app.output.checkpoints import table
    from app.output.checkpoints.store import Checkpoints

    class Marked(Evolution):
        def snapshot(self):
            return by_place(self.problem.part), {"steady": False}

        def restore(self, arrays, numbers):
            np.testing.assert_equal(arrays, by_place(self.problem.part))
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


def test_a_table_of_faces_opens_on_other_ranks(tmp_path):
    done = finish(start([__file__, tmp_path], 3, PYTHONPATH=f"{ROOT}:{ROOT}/tests"), timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    whole, pair = map(int, done.stdout.split())
    assert pair == 5
    ids = np.fromfile(tmp_path / "voronoi20/checkpoints/step_000000/faces.bin", "<i8")
    assert sorted(ids) == list(range(whole))  # a shared face is written once


if __name__ == "__main__":
    save_and_restore(Path(sys.argv[1]))
