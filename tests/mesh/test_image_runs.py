"""Images in runs: their options, their restarts, and samples that let nothing through."""

import numpy as np
import pytest
from support import ROOT, run_app, solve

from app.api import run
from app.case.build import build_case, case_from_arguments
from app.runtime.errors import InputError

HELD = "-steady -bc_left_pressure 1 -bc_right_pressure 0 -bc_solid_velocity 0 -degree 2"
SEALED = [*HELD.split(), "-bc_rest_slip"]


def slit(dimension):
    """Grey values that are dark in 4 of 8 rows, along 6 columns."""
    image = np.full((8, 6), 900)
    image[2:6] = 100
    return image if dimension == 2 else np.stack([image] * 2)


@pytest.mark.parametrize(("dimension", "ranks"), [(2, 1), (3, 2)])
def test_a_raw_slit_has_its_flow_rate_through_restarts(dimension, ranks, tmp_path):
    slit(dimension).astype(">u2").tofile(path := tmp_path / "a.raw")
    shape, crop, scale = {
        2: ("6,8", "1,5,1,8", "2,.5"),
        3: ("6,8,2", "1,5,1,8,0,2", "2,.5,3"),
    }[dimension]
    image = f"-image_shape {shape} -image_type uint16be -image_threshold 500 -image_invert"
    words = [*image.split(), "-image_crop", crop, "-mesh_scale", scale, "-mesh_agglomerate", 4]
    out, exact = tmp_path / "out", 2**3 / 12 / 8 * (6 if dimension == 3 else 1)
    rates = [solve(out, "-mesh", path, *words, *SEALED, ranks=ranks)["flow_rates"]]
    rates.append(run(build_case(restart=out, bc_left_pressure=2))["flow_rates"])
    with pytest.raises(InputError, match="another mesh: the restart changes -image_threshold and"):
        run(build_case(restart=out, image_threshold=200, image_invert=False))
    path.unlink()
    rates.append(run(build_case(restart=out, bc_left_pressure=3))["flow_rates"])
    assert [rate["right"] for rate in rates] == pytest.approx(exact * np.arange(1, 4), rel=1e-5)


def test_an_array_of_two_fluids_runs_and_restarts(tmp_path):
    labels = np.repeat([0, 1, 1, 2, 2, 0], 4).reshape(6, 4)
    options = {"mesh": labels, "image_fluid": [1, 2], "region_label_2_viscosity": 3}
    case = build_case(*SEALED, output=tmp_path, **options)
    # Layers of depth h carry G h^3 (a^2 + 14 a b + b^2) / (12 a b (a + b)).
    exact = 2**3 / 4 * (1 + 42 + 9) / (12 * 3 * 4)
    assert run(case)["flow_rates"]["right"] == pytest.approx(exact, rel=1e-5)
    again = run(build_case(restart=tmp_path, bc_left_pressure=2))
    assert again["flow_rates"]["right"] == pytest.approx(2 * exact, rel=1e-5)


def test_the_options_of_an_image_read_back_from_their_file(tmp_path):
    case = build_case(
        *SEALED, mesh=tmp_path / "a.raw", image_shape=(4, 5), image_type="<f4", image_invert=True,
        image_fluid=[-1, 0.5], image_crop=(0, 2, 1, 3), mesh_scale=(1e-6, 1 / 3),
    )  # fmt: skip
    (tmp_path / "a.opts").write_text(case.to_options_text())
    again = case_from_arguments(["-options_file", str(tmp_path / "a.opts")])
    assert (again.image, again.mesh_scale) == (case.image, (1e-6, 1 / 3))
    assert case.image.fluid == (-1, 0.5) and case.image.invert


def test_options_that_a_stored_run_did_not_know_are_no_change(tmp_path, capsys):
    run(build_case(restart=ROOT / "tests/data/7fc3da8/carreau/run", output=tmp_path), verbose=True)
    said = capsys.readouterr().out
    assert "checkpoints/step_000001" in said and "-image_" not in said


def test_the_mesh_command_takes_the_options_of_an_image(tmp_path):
    np.save(path := tmp_path / "a.npy", slit(3))
    done = run_app("mesh", path, "-image_fluid", "100,900", "-mesh_scale", "1,1,4")
    assert "label_900" in done.stdout and "0,6,0,8,0,8" in done.stdout
    assert "applies only to an image" in run_app("mesh", "quad:4", "-image_invert").stderr


@pytest.mark.parametrize("shape", [(4, 7), (3, 4, 7)])
def test_a_sample_that_does_not_percolate_says_so(shape):
    image = np.ones(shape)
    image[..., 3] = 0
    summary = run(build_case(*SEALED, mesh=image, mesh_agglomerate=4))
    assert "does not percolate: no path through the fluid joins left to right" in str(summary)
    pumped = {"bc_left_pressure": None, "bc_left_inflow": 1}
    with pytest.raises(InputError, match="does not percolate"):
        run(build_case(*SEALED, mesh=image, mesh_agglomerate=4, **pumped))
    joined = {"bc_left_pressure": None, "bc_right_pressure": None, "bc_left_periodic": "right"}
    summary = run(build_case(*SEALED, mesh=image, mesh_agglomerate=4, **joined))
    assert "does not percolate along x" in str(summary["warnings"])
    image[..., 0, 3] = 1
    assert "percolate" not in str(run(build_case(*SEALED, mesh=image, mesh_agglomerate=4)))
    image[..., -1] = 0
    with pytest.raises(InputError, match="-bc_right_pressure: no open pore lies on the side right"):
        run(build_case(*SEALED, mesh=image))
