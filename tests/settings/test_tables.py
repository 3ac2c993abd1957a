"""Tables as spreadsheets save them, and as functions of time."""

import numpy as np
import pytest
from support import outside

from app.case.build import build_case
from app.expressions.derivative import derivative
from app.expressions.fields import Field
from app.runtime.errors import InputError


def case_of(table, **options):
    basics = {"mesh": "quad:4", "dt": 0.1, "final_time": 0.3, "bc_a_inflow": "q(t)"}
    return build_case(table_q=table, **basics | options)


def from_file(folder, content):
    (folder / "q.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return case_of(folder / "q.csv")


@pytest.mark.parametrize(
    "content",
    [
        "0,-1.5\n0.5,1234.5",
        "\ufefftime (s),flow\r\n0,-1.5\r\n0.5,1234.5\r\n,\r\n",
        "sep=;\nDébit 2;;\n\nt;q;\n0;-1,5;\n0,5;1.234,5;\n".encode("cp1252"),
        "t\tq\r0\t−1,5\r5,0E-01\t1\u00a0234,5\r".encode("utf-16"),
        '"t","q"\n"0","-1.5"\n"0.5","1,234.50"\n',
        '"0","-1,5"\n"0,5","1234,5"\n',
        "# t q\n  0   -1.5\n  .5  1.2345D3\n",
        "0 -1,5\n0,5 1234,5\n",
        ",t,q\n,0, -1.5\n,0.5,\t1234.5\n",
    ],
)
def test_ways_of_saving(tmp_path, content):
    assert from_file(tmp_path, content) == case_of([(0, -1.5), (0.5, 1234.5)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,1\n0,5,2,5\n", "line 1: needs two columns|line 2: needs two columns"),
        ("0,1,2\n1,2,3\n", "line 1: needs two columns"),
        ("0,1\n1,\n2,3", "line 2: '' is not"),
        ("0,1\n1,#N/A\n", "line 2: '#N/A' is not"),
        ("#DIV/0!,1\n1,2\n2,3", "line 1: '#DIV/0!' is not"),
        ("O,1\n1,2\n2,3", "line 1: 'O' is not"),
        ('0,"1,234"\n1,2\n', "line 1: .*decimals or thousands"),
        ("0;1.5\n1;2,5\n", "one decimal mark"),
        ("0,1\n2,1\n1,1\n", "line 3: .*sort"),
        ("0,1\n0,2\n0,3\n1,1", "three times"),
        ("t,q\n0,1\n", "at least two"),
        ("", "at least two"),
        (b"PK\x03\x04\x14\x00\x06", "save the sheet as CSV"),
        ("0,1\n0.2,1\n", r"needs q\(0.3\), but -table_q runs from 0 to 0.2"),
    ],
)
def test_faults_name_their_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        from_file(tmp_path, content)


def test_values_slopes_and_the_period():
    times = np.random.default_rng(1).uniform(-3, 9, 50)
    rows = np.array([(0.5, 1), (1, 3), (1.75, -2), (2, 0)])
    inflow = case_of(rows, table_q_period=2).conditions[0].value
    slope = Field("", (derivative(inflow.nodes[0], "t"),))
    expected, later = (np.interp(times + h, *rows.T, period=2) for h in (0, 1e-7))
    assert [inflow(t=t).item() for t in times] == pytest.approx(expected)
    assert [slope(t=t).item() for t in times] == pytest.approx((later - expected) / 1e-7, rel=1e-5)
    sawtooth = case_of("0,0;1,1", table_q_period=1)
    assert sawtooth.jumps_between(1.95, 2.05) and not sawtooth.jumps_between(2.05, 2.95)
    for period in (1, 2000):
        with pytest.raises(InputError, match="cover one period"):
            case_of(rows, table_q_period=period)


def test_a_time_outside_a_table_is_an_error_unless_it_is_guarded():
    case = case_of("0,1;0.3,4", force="x*q(t), where(t<0.1,q(t),0)")
    assert case.force(2, 0, t=0.1 * 3) == pytest.approx([8, 0]) and not case.force.separate()[1]
    with pytest.raises(InputError, match=r"-force needs q\(-1\)"):
        case.force(2, 0, t=-1)


def test_names_and_tables_that_nothing_uses():
    assert "-table_q was not used" in case_of("0,1;1,1", bc_a_inflow=1).warnings[0]
    for name, cause in (("table_sin", "cannot call"), ("table_r_period", "needs -table_r")):
        with pytest.raises(InputError, match=cause):
            case_of("0,1;1,1", **{name: "1"})


def test_a_part_of_the_period_that_has_no_rows():
    half = "0,1;0.05,3;0.1,2;0.4,1"
    with pytest.raises(InputError, match="make up 50% of the period.*add the row 0.8,1 "):
        case_of(half, table_q_period=0.8)
    assert "make up 20%" in case_of(half, table_q_period=0.5).warnings[0]
    for whole in (f"{half};0.8,1", "0,1;0.4,2", "0,1;0.267,2;0.533,0"):
        assert not case_of(whole, table_q_period=0.8).warnings


def test_the_outside_table_of_half_a_period():
    with pytest.raises(InputError, match="make up 50%"):
        case_of(outside("faults/half.csv"), table_q_period=0.8)


def test_a_stored_run_with_half_a_period_goes_on(tmp_path):
    text = case_of("0,1;0.1,3;0.4,1", table_q_period=0.4).to_options_text()
    (tmp_path / "case.opts").write_text(text.replace("period 0.4", "period 0.8"))
    assert "make up 50%" in build_case(restart=tmp_path).warnings[0]


LOG = "Pump 7\nRate;2\nDate;Flow [ml/s];Time (s);Note\n1.2.2024;-1,5;0;start\n1.2.2024;2,5;0,5;\n"


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (LOG, "time,FLOW"),
        (LOG, "Time (s), 2"),
        ("-1.5,0\n2.5,0.5\n", (2, 1)),
        ("# t p q\n0 7 -1.5\n0.5 8 2.5\n", "t,q"),
        ("0 7,5 -1,5\n0,5 8,5 2,5\n", "1,3"),
        (
            'at,t,"q, in",p\n,s,ml,ml\n2024-02-01 9:00,0,-1.5,1\n2024-02-01 9:01,.5,2.5,1',
            "t,q",
        ),
    ],
)
def test_columns_are_picked_once_and_stay_picked(tmp_path, content, columns):
    (tmp_path / "q.csv").write_text(content)
    case = case_of(tmp_path / "q.csv", table_q_columns=columns)
    (tmp_path / "case.opts").write_text(case.to_options_text())
    anew = build_case(restart=tmp_path, table_q=tmp_path / "q.csv")
    (tmp_path / "q.csv").unlink()
    for found in (case, case.replace(dt=0.05), anew, build_case(restart=tmp_path)):
        assert [found.conditions[0].value(t=t).item() for t in (0, 0.25)] == [-1.5, 0.5]
    with pytest.raises(InputError, match="give -table_q FILE again"):
        build_case(restart=tmp_path, table_q_columns="1,2")


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        ("0,1,2\n1,2,3\n", None, "name two with -table_NAME_columns"),
        (LOG, "time,speed", "no row has the headings .*there are 'Date', 'Flow"),
        ("t,q (a),q (b)\n0,1,2\n1,2,3\n", "t,q", "several columns are headed 'q'"),
        ("0,1,2\n1,2,3\n", "1,4", "line 1: has no column 4"),
        ("0,1,2\n1,2,3\n", "2,2", "both column 2"),
        ("0,1,2\n1,2,3\n", "0,1", "its number from 1"),
        ("t,p,q\n0,1,2\n0,5,2,3\n", "t,q", "line 3: has 4 columns, but the headings have 3"),
        ("0,1,2\n0,5,2,3\n", "1,3", "line 2: has 4 columns"),
        ("t p (Pa) q r\n0 1 2 3\n1 2 3 4\n", "t,q", "line 2: has 4 columns"),
    ],
)
def test_columns_that_cannot_be_picked(tmp_path, content, columns, cause):
    (tmp_path / "q.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        case_of(tmp_path / "q.csv", table_q_columns=columns)
