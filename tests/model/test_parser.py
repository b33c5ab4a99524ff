"""From text to a model."""

import contextlib
import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from crossdiff.errors import InputError
from crossdiff.model.parser import parse
from crossdiff.model.reduction import build_model
from crossdiff.model.symbols import numeric, symbols_of

NAMES = symbols_of(["u", "v", "a", "alpha", "d1"])
u, v, a, alpha, d1 = NAMES.values()


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("-u^2", -(u**2)),
        ("2^3^2", 512),
        ("u^-1*v", v / u),
        ("u/v/a", u / (v * a)),
        ("u - v - a", u - v - a),
        ("u**2 + 1e-2", u**2 + sympy.Rational(1, 100)),
        ("[u + {v}]*a", (u + v) * a),
        ("α·u − v²", alpha * u - v**2),
        ("d₁×u⁻¹", d1 / u),
        ("𝑢 – 𝛼", u - alpha),
        ("1/½ + π", 2 + sympy.pi),
    ],
)
def test_text_means_what_mathematicians_mean(text, meaning):
    assert parse(text, NAMES) == meaning


@pytest.mark.parametrize(
    "name", ["e", "E", "I", "S", "N", "beta", "gamma", "lambda", "α", "x", "t", "pi", "sin"]
)
def test_any_declared_name_is_the_users(name):
    model = build_model({name: f"laplace({name}) - 3*{name}"}, [])
    assert (model.jacobian[0], model.diffusion[0], model.drift[0]) == (-3, 1, 0)
    assert not (model.depends_on_space or model.depends_on_time)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("alpah*u", "Did you mean 'alpha'?"),
        ("uv", "'u*v'"),
        ("2u", "'2*u'"),
        ("a(1-u)", "'a*('"),
        ("(u)(v)", "')*('"),
        ("0,5*u", "'0.5'"),
        ("sin(0,5)", "'0.5'"),
        ("2½", "operator is missing"),
        ("u⁽²⁾", "with '^'"),
        ("sine(u)", "Did you mean 'sin'?"),
        ("u > 1", "heaviside"),
        ("(u", "closing ')'"),
        ("u/0", "division by zero"),
        ("sqrt(-1)", "no real value"),
        ("9^9^9", "too large"),
        ("((9*u)^999)^999", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("exp(1e14*log(9*u))", "too large"),
        ("1e999", "too large"),
        ("(" * 99 + "u" + ")" * 99, "nested too deeply"),
        ("u+" * 20000 + "u", "the limit is"),
        ("__import__('os').system('true')", "not supported"),
        ("u.real", "not supported"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_hostile_is_refused_with_the_fix(text, advice):
    with pytest.raises(InputError) as error:
        parse(text, NAMES)
    assert advice in str(error.value)


def test_a_message_points_at_the_spot():
    with pytest.raises(InputError) as error:
        parse("a + 2u", NAMES)
    assert str(error.value).splitlines()[1:] == ["    a + 2u", "         ^"]


def test_divergence_and_laplacian_forms_give_the_same_diffusion_matrix():
    forms = [
        "laplace((1 + a*v)*u)",
        "div((1 + a*v)*grad(u) + a*u*grad(v))",
        "Δu + a*∇·(v*∇u + u*∇v)",
    ]
    for form in forms:
        model = build_model({"u": form, "v": "0"}, ["a"])
        assert model.diffusion.expand() == sympy.Matrix([[1 + a * v, a * u], [0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "laplace(laplace(laplace(u)))",
        "grad(u)",
        "div(u)",
        "sin(grad(u))",
        "div(grad(u)^2)",
        "grad(u)^3",
        "u + grad(u)",
        "dx(u)/abs(grad(u))",
        "laplace(heaviside(x)*u)",
    ],
)
def test_unsupported_transport_is_refused(text):
    with pytest.raises(InputError, match=r"^\[equations\] u: "):
        build_model({"u": text}, [])


_LEAVES = st.sampled_from([("u", 0.7), ("v", 1.3), ("2", 2.0), ("0.25", 0.25)])
_TREES = st.recursive(
    _LEAVES,
    lambda inner: st.one_of(
        st.builds(lambda p, q: (f"({p[0]} - {q[0]})", p[1] - q[1]), inner, inner),
        st.builds(lambda p, q: (f"({p[0]}*{q[0]})", p[1] * q[1]), inner, inner),
        st.builds(
            lambda p, q: (f"({p[0]}/(1 + ({q[0]})^2))", p[1] / (1 + q[1] ** 2)), inner, inner
        ),
        st.builds(lambda p, q: (f"max({p[0]}, {q[0]})", max(p[1], q[1])), inner, inner),
        st.builds(lambda p: (f"sin({p[0]})", math.sin(p[1])), inner),
        st.builds(lambda p: (f"abs({p[0]})", abs(p[1])), inner),
    ),
    max_leaves=10,
)


@given(_TREES)
def test_parsed_text_has_the_value_of_plain_arithmetic(tree):
    text, value = tree
    assert numeric([parse(text, NAMES)], [u, v])(0.7, 1.3)[0] == pytest.approx(value, abs=1e-12)


_WORDS = [
    *"uvax()()+-*/^,.0129 ²−·Δ∇√[]",
    "laplace(",
    "div(",
    *("grad(", "dx(", "dy(", "dot(", "vec(", "u_x", "<"),
    "exp(",
    "log(",
    "sqrt(",
    "min(",
    "abs(",
    "sign(",
    "heaviside(",
    "1e308",
    "pi",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(_WORDS), max_size=14).map("".join) | st.text(max_size=20))
def test_fuzzed_text_gives_a_usable_model_or_a_message(text):
    with contextlib.suppress(InputError):
        model = build_model({"u": text, "v": "0"}, ["a"])
        symbols = sorted(model.free_symbols, key=str)
        assert numeric(model.jacobian, symbols)(*np.ones(len(symbols))).shape == (4,)
