"""Options as people save and type them, and the order in which sources win."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.case.build import build_case, case_from_arguments
from app.runtime import data
from app.runtime.errors import InputError
from app.settings.presets import read_preset

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
BASE = "-mesh quad:4 -dt 0.1 -final_time 1\n"
CLEAN = """# débit
-mesh "my mesh.msh"
-dt 1e-3
-final_time 1
-force "-x*y,-t"
-bc_entrée_velocity "y-1,0"
-ksp_rtol 1e-9
-ksp_monitor
"""


def read(folder, content, *arguments):
    path = folder / "a.opts"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return build_case("-options_file", path, *arguments)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    assert read(tmp_path, CLEAN.replace("\n", ending).encode(encoding)) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    "changes",
    [
        {" 1": "\t\t1"},
        {" 1": "\u00a01", "-dt": "\u200b-dt"},
        {'"': ""},
        {'"': "'"},
        {' "': " “", '"': "”"},
        {"-": "–"},
        {"-": "−"},
        {"\n-": "\n  --"},
        {"e-": "D-"},
        {'"-x*y,-t"': "-x * y, -t", '"y-1,0"': '"y - 1", "0"'},
        {'"-x*y,-t"': "-x*y, \\\n  -t"},
        {"\n": "  # it's -dt 5\n"},
        {"e-3\n": "e-3#step\n", "# d": "! d"},
        {"-dt ": "-DT=", "-final_time": "-final-time =", '-mesh "': '-mesh="'},
        {"é": "e\u0301", "entr": "ENTR"},
        {"\n-final": " -final", '"\n': '" '},
        {"-ksp_rtol": "-prefix_push ksp_\n-rtol", "-ksp_mon": "-prefix_pop\n-ksp_mon"},
    ],
)
def test_ways_of_typing(tmp_path, changes):
    text = CLEAN
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    case = read(tmp_path, text)
    assert case == read(tmp_path, CLEAN)
    assert case.mesh == str(tmp_path / "my mesh.msh") and case.dt == 0.001
    assert case.force(2, 3, t=5).tolist() == [-6, -5] and case.conditions[0].name == "entrée"
    assert case.petsc_options == {"ksp_rtol": "1e-9", "ksp_monitor": None}


@pytest.mark.parametrize(
    "words",
    [["-x*y,-t"], ["-x", "*", "y,", "-t"], ["–x*y, –t"], ["“-x*y,", "-t”"], ["=", "-x*y,-t"]],
)
def test_the_command_line_is_as_tolerant(words):
    case = case_from_arguments(["-mesh quad:4", "-force", *words, "—dt", "1D-1", "--final_time=1"])
    assert case.force(2, 3, t=5).tolist() == [-6, -5] and case.steps == 10


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-dt 0,01", "decimal mark"),
        ("-ksp_rtol 0,01", "decimal mark"),
        ("-viscosity 0,5", "decimal mark"),
        ("-force 0,5, 1", "decimal mark"),
        ("-dt 1 000", "not a finite number"),
        ("-dt nan", "not a finite number"),
        ("-dt -1", "positive"),
        ("-dt", "needs a value"),
        ("dt 0.1", "begins with a dash"),
        ("-ksp_type cg dt 0.1", "several words"),
        ('-force "x, y', "never closed"),
        ("-output run#3", "quote a path"),
        ("-plot maybe", "true, false"),
        ("-options_file absent.opts", "no file"),
        ("-options_file a.opts", "cycle"),
        ("-dt \x000.1", "not plain text"),
        ("# polystokes options, format 4", "upgrade"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"a.opts, line 3: .*{cause}"):
        read(tmp_path, f"{BASE}\r\n{line}\r\n")


@pytest.mark.parametrize(("name", "encoding"), [("débit", "gbk"), ("поток", "cp1251")])
def test_another_code_page_is_refused_outside_comments(tmp_path, name, encoding):
    assert read(tmp_path, f"{BASE}# {name}".encode(encoding)).dt == 0.1
    with pytest.raises(InputError, match="line 2: .*save the file as UTF-8"):
        read(tmp_path, f"{BASE}-output {name}".encode(encoding))


def test_order_nesting_and_relative_paths(tmp_path, monkeypatch):
    (tmp_path / "sub dir").mkdir()
    (tmp_path / "sub dir/b.opts").write_text("-dt 0.2\n-density 2\n-degree 2\n-mesh ../m.vtu")
    monkeypatch.chdir(tmp_path / "sub dir")
    (tmp_path / "a.opts").write_text(f"{BASE}-options_file sub dir\\b.opts\n-density 3")
    case = case_from_arguments(["-degree", "4", "-options_file", "../a.opts"])
    assert (case.dt, case.density, case.degree(0, 0).item()) == (0.2, 3, 4)
    assert case.mesh == str(tmp_path / "m.vtu") and case.output == tmp_path / "sub dir/results"


def test_the_default_case_stands_until_a_mesh_is_named(tmp_path, monkeypatch):
    (tmp_path / "cylinder.opts").write_text(f"{BASE}-density 7")
    monkeypatch.setattr(data, "OPTIONS", tmp_path)
    assert case_from_arguments([]).density == case_from_arguments(["-ksp_monitor"]).density == 7
    assert case_from_arguments(BASE.split()).density == 1
    with pytest.raises(InputError, match="did you mean cylinder"):
        build_case(case="cilinder")


def test_every_preset_loads():
    assert read_preset("cg")["ksp_type"] == "cg"
    assert all("ksp_type" in read_preset(name) for name in data.names_in(data.SOLVERS))


@seeded
@given(st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), max_size=12))
def test_any_path_survives_case_opts(tmp_path_factory, name):
    folder = tmp_path_factory.getbasetemp()
    case = build_case(*BASE.split(), output=folder / f"a{name}")
    assert read(folder, case.to_options_text()) == case


pieces = "-dt -force -mesh -output -bc_a_where -ksp_rtol -line_a -probes -theta -restart -case"
pieces = [*pieces.split(), *"\n\n   \"'#\\,;=-01xt–“\0", "none", "exact", "json", "1e308", "\ufeff"]


@settings(seeded, max_examples=200)
@given(st.lists(st.sampled_from(pieces), max_size=8), st.sampled_from(["", " "]), st.binary())
def test_any_input_gives_a_case_or_our_error(tmp_path_factory, words, space, noise):
    folder = tmp_path_factory.getbasetemp()
    for attempt in (
        lambda: read(folder, BASE + space.join(words)),
        lambda: read(folder, noise),
        lambda: build_case(*BASE.split(), *words),
    ):
        try:
            case = attempt()
        except InputError as error:
            assert str(error)
        else:
            assert read(folder, case.to_options_text()) == case
