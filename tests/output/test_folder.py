"""A new run destroys neither an earlier run's checkpoints nor files that are not ours."""

import pytest
from runs import contents, flow, restart, series, table

import app
from app.output import folder as folders


def test_a_finished_run_is_replaced_and_foreign_files_stay(tmp_path, capsys):
    app.run(flow(output=tmp_path, line_old="0,0,1,1"))
    notes = [tmp_path / name / "notes.txt" for name in (".", "fields", "checkpoints/step_000008")]
    for path in notes:
        path.write_text("mine")
    app.run(flow(output=tmp_path, final_time=0.02), verbose=True)
    assert "replacing the results of an earlier run" in capsys.readouterr().out
    assert [path.read_text() for path in notes] == ["mine"] * 3
    assert not (tmp_path / "line_old.csv").exists()
    assert len(list(tmp_path.glob("fields/*.pvtu"))) == len(series(tmp_path)) == 3
    assert restart(tmp_path)["steps"] == 2


@pytest.mark.parametrize("first", [{"checkpoint_every": 3}, {"max_wall_time": 1e-6}])
def test_checkpoints_are_kept_until_overwrite(tmp_path, first):
    app.run(flow(output=tmp_path, **first))
    for _ in range(2):  # finishing the run does not lift the protection
        before = contents(tmp_path)
        with pytest.raises(app.InputError, match="-restart .* -overwrite"):
            app.run(flow(output=tmp_path))
        assert contents(tmp_path) == before
        restart(tmp_path)
    app.run(flow(output=tmp_path, overwrite=True, final_time=0.01))
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["step_000001"]
    assert app.run(flow(output=tmp_path))["steps"] == 8


@pytest.mark.parametrize(
    "name",
    ["summary.json", "history.csv", "polystokes.json", "plots/mesh.png", "fields/step_000000.pvtu"],
)
def test_a_foreign_file_with_one_of_our_names_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(app.InputError, match=f"holds {name.split('/')[0]}, which no polystokes"):
        app.run(flow(output=tmp_path, overwrite=True, plot=True))
    assert contents(tmp_path) == {tmp_path / name: b'{"format": 1}'}


def test_pictures_go_with_the_run_that_they_show(tmp_path, capsys, monkeypatch):
    from app.output.figures import pictures, sections

    monkeypatch.setattr(sections, "PIXELS", 4_000)
    first = iter([pictures.render])  # the others stay empty
    monkeypatch.setattr(pictures, "render", lambda *args: next(first, lambda *_: b"")(*args))
    app.run(flow(output=tmp_path, plot=True), verbose=True)
    overview = capsys.readouterr().out.splitlines()[-1].removeprefix("picture").strip()
    assert contents(tmp_path)[tmp_path / overview].startswith(b"\x89PNG")
    (tmp_path / "plots" / "mine.png").touch()
    app.run(flow(output=tmp_path))
    assert [path.name for path in (tmp_path / "plots").iterdir()] == ["mine.png"]


def test_a_foreign_file_among_ours_is_refused(tmp_path):
    app.run(flow(output=tmp_path))
    (tmp_path / "line_a.csv").write_text("measured")
    with pytest.raises(app.InputError, match="line_a.csv"):
        app.run(flow(output=tmp_path, line_a="0,0,1,1"))


def test_a_case_that_fails_to_set_up_changes_nothing(tmp_path):
    app.run(flow(output=tmp_path))
    before = contents(tmp_path)
    for output in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(app.InputError, match="outside the mesh"):
            app.run(flow(output=output, probes="5,5"))
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


def test_the_folder_is_checked_before_the_set_up(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(app.InputError, match="is not a folder"):
        app.run(flow(output=tmp_path / "file", probes="5,5"))


def test_two_live_runs_cannot_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "LOCK_WAIT_SECONDS", 0.1)
    refusals = []

    def force(x, y, t):
        if t == 0.04 and not refusals:
            with pytest.raises(app.InputError, match="another run is writing") as caught:
                app.run(flow(output=tmp_path, overwrite=True))
            refusals.append(caught)
        return 0 * x, 0 * y

    app.run(flow(output=tmp_path, force=force))
    assert refusals
    assert table(tmp_path / "history.csv")["step"].tolist() == [*range(1, 9)]


def test_a_simulation_does_not_go_on_in_a_folder_that_another_run_took(tmp_path):
    with app.Simulation(flow(output=tmp_path, max_wall_time=1e-6)) as simulation:
        simulation.run()
        app.run(flow(output=tmp_path, overwrite=True))
        before = contents(tmp_path)
        with pytest.raises(app.InputError, match="another run has written"):
            simulation.run()
    assert contents(tmp_path) == before
