"""Any bytes give a valid mesh or our own error, and a cut file never gives part of a mesh."""

import re
from contextlib import suppress

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from app.mesh.write import write_mesh
from app.runtime.errors import InputError
from tests.mesh.formats.test_samples import SAMPLES, TEXT, VTK, assert_is_the_sample, read

QUICK = [name for name in SAMPLES if name not in VTK]
WORDS = [b"", b"0", b"-1", b"3", b"1.5", b"nan", b"1e999", b"2147483647", b"9" * 30, b"\0", b"\xff"]


@pytest.mark.parametrize("name", [name for name in QUICK if name != "a.obj"])
def test_a_cut_file_is_refused_or_whole(name, tmp_path):
    content = SAMPLES[name]
    # These formats may end after any section, so only a cut within one can be known.
    last = {"a.mesh": b"Triangles", "a.typ1": b"triangles"}.get(name, b"")
    for cut in range(content.index(last) + len(last), len(content), 2):
        with suppress(InputError):
            assert_is_the_sample(read(tmp_path, name, content[:cut]))


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(name=st.sampled_from(QUICK), place=st.integers(0, 400), word=st.sampled_from(WORDS))
def test_a_changed_word_gives_a_valid_mesh_or_our_error(tmp_path_factory, name, place, word):
    parts = re.findall(rb"[0-9]+|[A-Za-z]+|[^0-9A-Za-z]", SAMPLES[name])
    parts[place % len(parts)] = word
    try:
        mesh = read(tmp_path_factory.getbasetemp(), name, b"".join(parts))
    except InputError as error:
        assert "\n" not in str(error)
        return
    cells = [shapely.Polygon(c) for c in np.split(mesh.points[mesh.vertices], mesh.offsets[1:-1])]
    assert all(cell.is_valid and cell.exterior.is_ccw for cell in cells)
    assert shapely.union_all(cells).area == pytest.approx(mesh.areas.sum())


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_a_cut_vtk_file_is_refused_in_silence(suffix, tmp_path, capfd):
    """VTK's own reader crashes on binary legacy files cut within their cells."""
    path = tmp_path / f"whole{suffix}"
    write_mesh(read(tmp_path, "a.mesh", TEXT["a.mesh"]), path)
    content = path.read_bytes()
    for cut in (content.lower().rindex(b"cells") + 20, len(content) // 2):
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path, f"cut{suffix}", content[:cut])
    assert capfd.readouterr() == ("", "")
