"""Tables as spreadsheets save them, and as functions of time."""

import numpy as np
import pytest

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
