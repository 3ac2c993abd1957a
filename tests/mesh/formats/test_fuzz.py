"""Solid meshes that are cut short or garbled: one message, or else no cell lost in silence."""

import re

import numpy as np
import pytest

from app.mesh.formats import apart
from app.mesh.formats.readers import containers
from app.runtime.errors import InputError
from tests.mesh.formats.solids import QUICK, SAMPLES, read
from tests.mesh.formats.test_damaged import WORDS


def damaged(data, random):
    """Cut short, or with one word, one byte or one line changed."""
    kind = random.integers(5)
    if kind == 0:
        return data[: random.integers(len(data))]
    pattern = [rb"[0-9]+|[A-Za-z]+|[^0-9A-Za-z]", rb"(?s).", rb".*\n|.+", rb".*\n|.+"][kind - 1]
    parts = re.findall(pattern, data)
    at = random.integers(len(parts))
    parts[at] = [WORDS[random.integers(len(WORDS))], random.bytes(1), b"", 2 * parts[at]][kind - 1]
    return b"".join(parts)


def check(whole, folder, files):
    """Whether the files are refused."""
    try:
        mesh = read(folder, files)
    except InputError as error:
        assert str(error).isprintable()
        return True
    assert mesh.measures.min() > 0
    assert mesh.cell_count == whole.cell_count or set(mesh.notes) - set(whole.notes), files
    return False


@pytest.mark.parametrize("key", QUICK)
def test_damaged_bytes(key, tmp_path, capfd, count=60):
    files, random, refused = QUICK[key], np.random.default_rng(len(key)), 0
    whole = read(tmp_path, files)
    for name in random.choice([name for name in files if files[name]], count):
        refused += check(whole, tmp_path, files | {name: damaged(files[name], random)})
    assert refused > count / 4
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("key", ["exodus", "med"])
def test_damaged_arrays(key, tmp_path, monkeypatch, count=80):
    """What the library might hand to our reader, without a process for each trial."""
    (data,), random, refused = SAMPLES[key].values(), np.random.default_rng(0), 0
    content = arrays = containers.load(data)
    monkeypatch.setattr(apart, "load", lambda *_: arrays)
    whole = read(tmp_path, SAMPLES[key])
    for name in random.choice(list(content), count):
        array = content[name].copy()
        if array.ndim and random.random() < 0.3:
            array = array[..., :-1]
        else:
            array.flat[random.integers(array.size)] = random.choice([-1, 0, 3, 99])
        arrays = content | {name: array}
        refused += check(whole, tmp_path, SAMPLES[key])
    assert refused > count / 4


@pytest.mark.parametrize("key", ["exodus", "med"])
def test_a_cut_container_is_refused(key, tmp_path):
    ((name, data),) = SAMPLES[key].items()
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, {name: data[:-9]})
