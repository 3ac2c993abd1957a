"""-table_NAME_interpolation smooth."""

import numpy as np
import pytest

import app
from app.case.changes import changed_data
from app.expressions.derivative import derivative
from app.expressions.fields import parse_field
from app.expressions.tables import Table
from app.expressions.timeline import Timeline
from app.expressions.tree import Program


def smooth(times, values, period=None):
    return Table("f", tuple(zip(times, values, strict=True)), period, is_smooth=True)


def field(table):
    return parse_field("-force", "f(t)", 1, tables={"f": table})


@pytest.mark.parametrize("rows", [32, 33])
@pytest.mark.parametrize("phase", [0, 0.05, 0.1, 1])
def test_a_sampled_wave_and_its_derivatives_come_back_in_every_period(phase, rows):
    times, t = np.arange(rows) * 2 * np.pi / 32, np.linspace(-7, 14, 2001)
    (root,) = field(smooth(times, np.sin(times + phase), 2 * np.pi)).nodes
    for order, tolerance in enumerate((1e-5, 1e-4, 4e-3)):
        wanted = np.sin(t + phase + order * np.pi / 2)
        assert Program([root])(t=t)[0] == pytest.approx(wanted, abs=tolerance)
        root = derivative(root, "t")


@pytest.mark.parametrize("period", [None, 1.01])
@pytest.mark.parametrize("seed", range(10))
def test_rough_rows_are_met_with_no_kink_and_little_overshoot(seed, period):
    random = np.random.default_rng(seed)
    times = np.cumsum(10 ** random.uniform(-2, 0, 30))
    times = (times - times[0]) / np.ptp(times)
    values = random.uniform(0, 1, 30)
    table, t = smooth(times, values, period), np.linspace(0, period or 1, 20001)
    assert table(times) == pytest.approx(values)
    assert abs(table(t) - 0.5).max() < 0.65
    knots, slope = times[period is None : -1], table.slope()
    assert slope(knots - 1e-12) == pytest.approx(slope(knots + 1e-12), abs=1e-3)
    rising = smooth(times, np.cumsum(values**8))
    assert np.diff(rising(t[t <= 1])).min() > -1e-12


def test_a_step_does_not_ring_and_a_plateau_stays_level():
    table, t = smooth(range(8), [0, 0, 0, 0, 1, 1, 1, 1]), np.linspace(0, 7, 141)
    assert (table(t[t <= 3]) == 0).all() and (table(t[t >= 4]) == 1).all()
    assert np.diff(table(t)).min() >= 0


def test_jumps_stay_and_the_curve_is_smooth_across_the_period():
    times = [0, 0.25, 0.5, 0.5, 0.75, 1]
    table = smooth(times, [1, 1.5625, 2.25, 0.25, 0.5625, 1], 1)
    t = np.linspace(0.5, 1.499, 50)
    assert table(t) == pytest.approx(t**2)
    timeline, points = Timeline(field(table)), np.zeros((1, 2))
    assert timeline.jumps_between(2.4, 2.6, points)
    assert not timeline.jumps_between(0.6, 1.4, points)


def test_short_tables_and_jumps_at_the_ends():
    assert smooth([0, 2], [1, 3])(0.5) == pytest.approx(1.5)
    assert smooth([0, 1], [2, 2], 1)(0.3) == pytest.approx(2)
    assert smooth([0, 1], [0, 1], 1)(np.array([0.5, 1, 1.75])) == pytest.approx([0.5, 0, 0.75])
    ends = smooth([0, 0, 1, 1], [5, 0, 1, 7])
    assert ends(np.array([0, 0.5, 1])) == pytest.approx([0, 0.5, 7])
    assert np.isnan(ends(1.1))


OPTIONS = {"mesh": "quad:4", "dt": 0.1, "final_time": 1, "bc_rest_velocity": 0}
OPTIONS |= {"table_f": "0,0;0.5,0.25;1,1", "force": "f(t),0"}


def test_the_choice_is_stored_and_a_restart_sees_it_change(tmp_path):
    case = app.build_case(table_f_interpolation="smooth", **OPTIONS)
    (tmp_path / "case.opts").write_text(text := case.to_options_text())
    again = app.build_case(options_file=tmp_path / "case.opts")
    assert again.force.sample(np.zeros((1, 2)), 0.25).max() == pytest.approx(0.25**2)
    assert changed_data(text, again) == []
    assert changed_data(text, app.build_case(**OPTIONS)) == ["-force"]


@pytest.mark.parametrize(
    ("option", "cause"),
    [({"table_f_interpolation": "cubic"}, "smooth"), ({"table_g_interpolation": "smooth"}, "too")],
)
def test_a_bad_choice_is_refused(option, cause):
    with pytest.raises(app.InputError, match=f"_interpolation.*{cause}"):
        app.build_case(**OPTIONS, **option)
