"""Expressions against Python's own arithmetic, difference quotients and hand calculations."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from app.expressions.derivative import derivative
from app.expressions.fields import Field, parse_field
from app.expressions.tree import in_order
from app.expressions.vocabulary import FUNCTIONS, MAX_DEPTH, MAX_LENGTH
from app.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
X, Y = np.array([0.3, 0.55, 0.8]), np.array([0.7, 0.25, 0.45])


def scalar(text):
    return parse_field("-f", text, 1)


def grown(inner):
    forms = ["{}+{}", "{}-{}", "{}*{}", "({})*({})", "-{}+{}", "({})/(2+({})**2)", "sin({}-{})"]
    forms += ["cos({})*{}", "where(x<0.5,{},{})", "where(t>0.5,{},{})", "{}*-tanh({})**2"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


expressions = st.recursive(st.sampled_from(["x", "y", "t", "0", "1", "2.5"]), grown, max_leaves=9)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2*x^2+1", 19),
        ("2^3^2", 512),
        ("2**-y", 1 / 16),
        ("x-y-t", -6),
        ("x/y/2", 3 / 8),
        ("1D-3 + .5 + 2.", 2.501),
        ("−x × π", -3 * math.pi),
        ("y < x < t", 0),
        ("x < y <= 4", 1),
        ("not x > 1 or y == 4 and t != 5", 0),
        ("(x > 1) + (y > 1) - (t < 1)", 2),
        ("max(x, t, y) + min(x, y) + t % x", 10),
        ("hypot(x, y) + ln(e) + arctan(1)", 6 + math.pi / 4),
        ("where(x > 0, 7, log(-x))", 7),
        ("x < 0 and sqrt(-x) < 1", 0),
    ],
)
def test_values(text, value):
    assert scalar(text)(3, 4, t=5).item() == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not x, y, z, t"),
        ("x.real", "found '.'"),
        ("sni(x)", "did you mean sin"),
        ("2x", "operator"),
        ("x = 1", "use =="),
        ("sin(x", "missing"),
        ("atan2(x)", "takes 2"),
        ("9**9**9", "not finite"),
        ("0*(1/0)", "not finite"),
        ("1e999", "too large"),
        ("0,5", "decimal mark"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, f"limit of {MAX_DEPTH}", id="brackets"),
        pytest.param("sin(" * 500 + "x" + ")" * 500, f"limit of {MAX_DEPTH}", id="calls"),
        pytest.param("-" * 5000 + "x", f"limit of {MAX_DEPTH}", id="signs"),
        pytest.param("x+" * MAX_LENGTH + "x", f"limit of {MAX_LENGTH}", id="length"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=f"^-f: .*{cause}") as caught:
        scalar(text)
    assert len(str(caught.value)) < 200


def test_a_long_sum_is_not_a_deep_expression():
    field = scalar("+".join(f"{k}*x*t" for k in range(1, 1001)))
    assert field(2, 0, t=3).item() == 6 * 500500
    assert Field("-f", (derivative(field.nodes[0], "x"),))(2, 0, t=3).item() == 3 * 500500
    assert len(field.separate()[0]) == 1


@pytest.mark.parametrize("text", ["1/(x-2)", "sqrt(1.5-x) > 1", "where(log(1.5-x), 1, 2)"])
def test_a_value_that_is_not_finite_is_located(text):
    with pytest.raises(InputError, match="-f is not finite .* x = 2, y = 4, t = 0.5"):
        scalar(text)([1, 2], [3, 4], t=0.5)


def test_shapes_and_properties():
    x = np.arange(40_000.0).reshape(2, -1)
    field = parse_field("-f", "x, 2, t, x*y", 4)
    assert np.array_equal(field(x, -x, t=3), [x, 2 + 0 * x, 3 + 0 * x, -(x**2)])
    assert field(x[:0], x[:0]).shape == (4, 0, 20_000)
    assert pickle.loads(pickle.dumps(field)) == field
    assert parse_field("-f", "0*x, 0", 2).is_zero and not field.is_zero
    assert scalar("t").varies_in_time and not scalar("t").varies_in_space


def test_python_functions():
    mixed = parse_field("-f", [lambda x, y, t: x * t, "y", 2, lambda x, y, k=4: k], 4)
    assert mixed(2, 3, t=5).tolist() == [10, 3, 2, 4]
    tensor = parse_field("-f", lambda x, y: [[x, 1], [y, 0]], 4)
    assert tensor([2, 3], [4, 5]).tolist() == [[2, 3], [1, 1], [4, 5], [0, 0]]
    assert mixed.varies_in_time and not tensor.varies_in_time
    assert parse_field("-f", lambda x, y, t: x + t, 1, steady=True)(2, 3, t=5).item() == 2
    for bad in (lambda x, y: (x, y, x), lambda x, y: (math.sin(x), 0), lambda x, y: (x, None)):
        with pytest.raises(InputError, match="function for -f failed"):
            parse_field("-f", bad, 2)(X, Y)


@seeded
@given(expressions)
def test_agreement_with_python(text):
    names = {"sin": math.sin, "cos": math.cos, "tanh": math.tanh, "x": 0.3, "y": 0.7, "t": 0.9}
    expected = eval(text, names | {"where": lambda c, a, b: a if c else b})
    assert scalar(text)(0.3, 0.7, t=0.9).item() == pytest.approx(expected, abs=1e-12)


def check_derivatives(field):
    for axis, step in zip("xyt", 1e-6 * np.eye(3), strict=True):
        ahead, behind = (field(X + s[0], Y + s[1], t=0.9 + s[2]) for s in (step, -step))
        found = Field("-f", (derivative(field.nodes[0], axis),))(X, Y, t=0.9)
        assert found == pytest.approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivative_of_each_function(name):
    arguments = ["x*y*t" + "+1" * (name == "acosh"), "0.21*x*t", "y*y"][: FUNCTIONS[name]]
    check_derivatives(scalar(f"{name}({','.join(arguments)})"))


@seeded
@given(expressions)
def test_derivatives_match_difference_quotients(text):
    check_derivatives(scalar(text))


def test_derivatives_share_their_parts():
    (root,) = scalar("sin(" * 40 + "x*y" + ")" * 40).nodes
    for axis in "xyx":
        root = derivative(root, axis)
    assert len(in_order([root])) < 2000  # as a plain tree it has millions


@seeded
@given(expressions, expressions)
def test_the_separated_terms_add_up(first, second):
    field = parse_field("-f", [first, second], 2)
    terms, rest = field.separate()
    assert not any(f.varies_in_time for _, f in terms)
    for t in (0.2, 0.9):
        total = sum(g(t) * f(X, Y) for g, f in terms) + (rest(X, Y, t=t) if rest else 0)
        assert np.allclose(total, field(X, Y, t=t), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    ("text", "count", "has_rest"),
    [
        ("y*(1-y)*(1+0.5*sin(2*pi*t)), 0", 1, False),
        ("x*sin(t)*t - 3*t*y*sin(t), 1 + sin(t)*t", 2, False),
        ("(x+t)*(y+t), (x*t)^2/y", 4, False),
        ("sin(x-2*t), 0", 2, False),
        ("where(x>0, t, 0), x/t + exp(x*t)", 2, True),
        ("*".join(f"(x+sin({k}*t))" for k in range(1, 40)) + ", 0", 0, True),
    ],
)
def test_what_separates(text, count, has_rest):
    terms, rest = parse_field("-f", text, 2).separate()
    assert (len(terms), rest is not None) == (count, has_rest)


def test_a_time_factor_that_is_not_finite_is_named():
    (((g, _),), _) = scalar("x/t").separate()
    with pytest.raises(InputError, match="-f is not finite .* t = 0"):
        g(0)


pieces = [*"xyt019.e+-*/^(),<>=%", "**", "sin(", "where(", " and ", "not ", "1e308", "²", "\0"]


@settings(seeded, max_examples=300)
@given(st.lists(st.sampled_from(pieces), max_size=8).map("".join) | st.text(max_size=8))
def test_any_text_gives_finite_values_or_our_error(text):
    try:
        values = scalar(text)(X, Y)
    except InputError as error:
        assert str(error).startswith("-f")
    else:
        assert values.shape == (1, 3) and np.isfinite(values).all()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        *(
            (f"x, y, {name}", f"{name} would be given the time")
            for name in ["u", "p", "T", "c", "Z"]
        ),
        ("x, y, velocity", "velocity would be given the time"),
        ("x, y, t, pressure", "pressure has no value"),
        ("u, v", "u would be given x"),
        ("x, p=1", "p would be given y"),
        ("y, x", "y would be given x"),
        ("*, y, x", "y would be given x"),
        ("t, x, y", "x has no value"),
    ],
)
def test_a_parameter_gets_nothing_but_what_its_name_says(parameters, cause):
    with pytest.raises(InputError, match=f"-f: the function's parameter {cause}; it must take"):
        parse_field("-f", eval(f"lambda {parameters}: 1"), 1)


def test_the_names_of_parameters_that_mislead_nobody():
    for function in (
        lambda a, b, c: a + b * c,
        lambda X, Y, T: X + Y * T,
        lambda x, y, time: x + y * time,
        lambda x, y, s: x + y * s,
        lambda x, y, u=5: x + y * u,
        lambda x, y, t, p=0, **rest: x + y * t + p,
    ):
        assert parse_field("-f", function, 1)(2, 3, t=5).item() == 17
    with pytest.raises(InputError, match="g would be given the time"):
        parse_field("-viscosity", lambda x, y, g: 1 + g, 1, variables=("x", "y", "shear_rate"))
    with pytest.raises(InputError, match="x would be given the time; it must take t alone"):
        parse_field("-q", lambda x: x, 1, variables=("t",))
    spline = CubicSpline([0, 1, 2], [0, 1, 4])
    assert parse_field("-q", spline, 1, variables=("t",))(t=1.5).item() == pytest.approx(2.25)
