"""An output folder that ranks see late, or not at all."""

import os
from pathlib import Path

from support import finish, start

from app.output import sharing

# One path, and a folder of its own behind it on each rank, as with the nodes' local disks.
SCRIPT = """
import os
from pathlib import Path
from mpi4py import MPI
from app.output import sharing
from app.runtime.errors import InputError

world = MPI.COMM_WORLD
sharing.PATIENCE_SECONDS = 0.1
sharing.check_shared(Path("."), world)
os.chdir(str(world.rank))
try:
    sharing.check_shared(Path("."), world)
except InputError as error:
    print(error)
"""


def test_a_folder_that_the_ranks_do_not_share_is_refused(tmp_path):
    for rank in "01":
        (tmp_path / rank).mkdir()
    (tmp_path / "1" / sharing.PROBE).write_text("the mark of an earlier run")
    done = finish(start(["-c", SCRIPT], ranks=2, cwd=tmp_path), timeout=60)
    assert done.stdout.count("does not see the folder") == 2, done.stderr
    assert list(tmp_path.rglob(sharing.PROBE)) == [tmp_path / "1" / sharing.PROBE]


def test_a_folder_that_a_client_remembers_as_absent_is_found(tmp_path, monkeypatch):
    """The stand-in for NFS forgets only when the parent is opened."""
    folder = tmp_path / "checkpoints"
    folder.mkdir()
    absent, is_dir, open_ = {folder}, Path.is_dir, os.open

    def revalidating(path, *arguments):
        absent.difference_update([known for known in absent if known.parent == path])
        return open_(path, *arguments)

    monkeypatch.setattr(Path, "is_dir", lambda path: path not in absent and is_dir(path))
    monkeypatch.setattr(os, "open", revalidating)
    sharing.make_folder(folder / "step_000001")
    assert not absent and (folder / "step_000001").is_dir()
