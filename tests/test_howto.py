"""The commands of the how-to pages give the numbers that the pages say to expect."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from runs import table
from support import ROOT, run_app

import app


def page(name):
    """The text of a page, and the arguments of each of its commands."""
    text = (ROOT / "docs" / f"{name}.md").read_text()
    lines = re.findall(r"^(?:mpirun .*)?polystokes (-.*)$", text.replace("\\\n", ""), re.M)
    return text, [shlex.split(line) for line in lines]


def expected(text):
    return [float(number) for number in re.findall(r"\*\*(\d[\d.e-]+)[^*]*\*\*", text)]


def run(arguments, **changes):
    summary = app.run(app.build_case(arguments, plot=False, output_every=0, **changes))
    assert not summary["warnings"]
    return summary


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_permeability():
    text, (cylinders,) = page("howto/permeability")
    plane, sample = expected(text)
    assert run(cylinders)["flow_rates"]["right"] == pytest.approx(plane, abs=1e-6)
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], {})
    command = shlex.split(re.search(r"polystokes (permeability .*)", text)[1])
    assert run_app(*command, "-directions", "x", cwd=Path.cwd()).returncode == 0
    found = json.loads(Path("scan/permeability.json").read_text())
    assert found["millidarcy"]["x"] == pytest.approx(sample, rel=0.02) and not found["warnings"]


def test_aneurysm(tmp_path):
    """One beat, on the mesh's own faces at the lowest degree."""
    text, (command, _) = page("howto/vessel")
    rough = {"degree": 1, "mesh_walls": "flat", "time_tolerance": 0.05, "final_time": 0.8}
    found = app.run(app.build_case(command, plot=False, output_every=0, **rough))
    history = table(tmp_path / "aneurysm/history.csv")
    mean = np.average(history["mean_pressure_outlet"], weights=history["dt"])
    assert [mean] == pytest.approx(expected(text)[:1], rel=0.03)
    assert found["time_mean_interval"] == [0, 0.8]


def test_vessel(tmp_path):
    """The flow-rate form of Womersley's series gives the mean size of the shear."""
    text, (_, command) = page("howto/vessel")
    run(command, mesh_agglomerate=60, degree=5, final_time=1.2, average_from=0.4)
    wall = table(tmp_path / "vessel/wall_walls.csv")
    row = np.argmin(np.hypot(wall["x"] - 0.016, wall["y"] + 0.002))
    assert [wall["time_mean_wall_shear"][row]] == pytest.approx(expected(text)[1:], rel=2e-3)
    times, rates = np.loadtxt(ROOT / "options/waveform.csv", delimiter=",", skiprows=2).T
    modes = np.fft.rfft(1e-6 * np.interp(np.arange(800) / 1000, times, rates, period=0.8))
    k = 2e-3 * np.sqrt(2j * np.pi / 0.8 * (np.arange(len(modes)) + 1e-6) * 1060 / 3.5e-3)
    shear = np.fft.irfft(modes * 3.5e-3 / 8e-6 * k**2 / (k / np.tanh(k) - 1))
    assert wall["time_mean_wall_shear_size"][row] == pytest.approx(np.abs(shear).mean(), rel=1e-2)


def test_microchannel():
    text, (pumped, driven) = page("howto/microchannel")
    odd = np.arange(1, 200, 2)
    shape = 1 - 96 / np.pi**5 * (np.tanh(odd * np.pi) / odd**5).sum()
    resistance = 12 * 1e-3 * 1e-3 / (200e-6 * 100e-6**3 * shape)
    assert expected(text) == pytest.approx([resistance * 2e-10], rel=1e-4)
    drop = run(pumped, mesh="hex:40")["mean_pressures"]["left"]
    assert drop == pytest.approx(resistance * 2e-10, rel=2e-3)
    rate = run(driven, mesh="hex:40")["flow_rates"]["right"]
    assert 4 * rate == pytest.approx(1000 / resistance, rel=2e-3)


def test_mixing():
    text, (mixer, _, _) = page("howto/mixing")
    found = run(mixer)["scalars"]
    ours = [found["dye"]["mixed_deviations"]["outlet"], found["age"]["mixed_means"]["outlet"]]
    assert ours == pytest.approx(expected(text)[:2], rel=1e-3)
    assert ours[1] == pytest.approx(17.68e-8 / 12e-8, rel=1e-6)  # the area over the flow rate


def test_the_sphere_of_the_tutorial():
    _, commands = page("tutorial")
    summary = run(next(command for command in commands if "sphere" in command))
    assert summary["forces"]["sphere"] == pytest.approx([56.0527, 0, 0], rel=5e-3, abs=1e-3)
