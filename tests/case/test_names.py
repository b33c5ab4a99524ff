"""Definitions, the names that a case declares, and what the new tables refuse."""

import pytest
import sympy

from crossdiff import InputError, load_case
from crossdiff.model.symbols import symbol

LINE = {"shape": "interval", "size": 1}
BASE = {"equations": {"u": "laplace(u)"}, "domain": LINE}


def test_definitions_serve_wherever_an_expression_does_in_any_order(case_file):
    definitions = {
        "eaten": "rate*u/(1 + u)",
        "rate": "2*a",
        "J": "-grad(u)",
        "bump": "noise()",
        "near": "x < a",
    }
    case = load_case(
        case_file(
            definitions=definitions,
            parameters={"a": 0.25, "b": "rate^2"},
            equations={"u": "-div(J) - eaten", "v": "b*eaten"},
            domain={"shape": "interval", "size": "rate"},
            boundary={"left": {"u": {"flux": "-eaten"}}},
            region={"shore": {"where": "near or x > 0.4", "a": "rate"}},
            initial={"u": "rate + bump", "v": "-bump"},
            time={"end": "rate"},
        )
    )
    u, a = symbol("u"), symbol("a")
    assert case.model.kinetics[0] == case.boundary[0].expression == -2 * a * u / (1 + u)
    assert case.model.potential == (u, 0)
    assert (case.parameters["b"], case.domain.size, case.time.end) == (0.25, (0.5,), 0.5)
    assert sympy.Add(*case.initial.expressions) == 2 * a
    assert not case.warnings


@pytest.mark.parametrize("name", ["dx", "dot", "vec", "u_x", "where", "not"])
def test_a_declared_name_hides_a_built_in_one(case_file, name):
    case = load_case(
        case_file(BASE, equations={"u": f"laplace(u) + {name}*u"}, parameters={name: 3})
    )
    assert case.model.source == (symbol(name) * symbol("u"),)
    with pytest.raises(InputError, match="an operator is missing"):
        load_case(case_file(BASE, equations={"u": f"{name}(1 - u)"}, parameters={name: 3}))


@pytest.mark.parametrize(
    ("expanded", "compact"),
    [
        ("u*laplace(v) + grad(u)*grad(v)", "div(u*grad(v))"),
        ("laplace(u)/(1 + v) - dot(grad(u), grad(v))/(1 + v)^2", "div(grad(u)/(1 + v))"),
        ("2*u*Δu + 2*abs(grad(u))^2", "laplace(u^2)"),
        ("u*laplace(x^2*y) + ∇u*∇(x^2*y)", "div(u*grad(x^2*y))"),
        ("u_xx + dy(dy(u)) - dx(u*v)", "div(grad(u) - vec(u*v, 0))"),
        ("u_xxxx + ∇^4 u", "dx(dx(dx(dx(u)))) + laplace(laplace(u))"),
    ],
)
def test_a_divergence_is_recognised_after_the_product_rule(case_file, expanded, compact):
    square = {"shape": "rectangle", "size": [1, 1]}
    first, second = (
        load_case(case_file(equations={"u": text, "v": 0}, domain=square)).model
        for text in (expanded, compact)
    )
    assert first.source == second.source and first.advection[0] == 0
    assert (sympy.Matrix(first.flux) - sympy.Matrix(second.flux)).expand().is_zero_matrix


DOUBLING = {f"d{k}": f"sin(d{k + 1}) + cos(d{k + 1})" for k in range(30)} | {"d30": "u"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"definitions": {"a": "b", "b": "a + 1"}}, "form a circle"),
        ({"definitions": DOUBLING}, "written out"),
        ({"definitions": {"a": "2*w"}}, r"\[definitions\] a: unknown name 'w'"),
        ({"definitions": {"u": "1"}}, "already a species"),
        (
            {"definitions": {"a": "u"}, "initial": {"u": "a"}},
            r"\[initial\] u: in \[definitions\] a: unknown name 'u'",
        ),
        ({"equations": {"u": "dy(u)"}}, "'y' is not an axis of a domain in 1D"),
        ({"equations": {"u": "div(vec(u, u))"}}, "'y' is not an axis"),
        ({"equations": {"u": "laplace(laplace(laplace(u)))"}}, "up to fourth order"),
        ({"initial": {"u": "dx(x)"}}, "only in"),
        (
            {"boundary": {"left": {"u": {"value": 0, "gradient": 0}}}},
            "only an equation of fourth order",
        ),
        (
            {"domain": LINE | {"periodic": True}, "boundary": {"left": {"u": {"value": 0}}}},
            "periodic in x",
        ),
        ({"domain": LINE | {"periodic": ["y"]}}, "unknown axis 'y'"),
        ({"domain": {"shape": "disk", "radius": 1, "periodic": True}}, "no opposite sides"),
        ({"domain": LINE | {"origin": [0, 0]}}, r"takes 1 number"),
        ({"domain": LINE | {"growth": "1 - t"}, "time": {"end": 2}}, "not so at t = 1"),
        ({"domain": LINE | {"growth": "1 + x"}}, "the same everywhere"),
        ({"domain": LINE | {"growth": "1 + heaviside(t - 1)"}}, "cannot jump"),
        ({"region": {"r": {"where": "x - 1"}}}, "write a condition"),
        ({"region": {"r": {"where": "x < 1 and x"}}}, "takes conditions"),
        ({"region": {"r": {"where": "x < 1", "u": 0}}}, r"u = \{ value"),
        ({"region": {"r": {"where": "x < t", "u": {"value": 0}}}}, "rests in its mesh"),
        ({"region": {"r": {"u": {"value": 0}}}}, "say where it lies"),
        ({"fields": {"h": "absent.csv"}}, r"\[fields\] h: there is no file"),
        ({"fields": {"h": "damaged.png"}}, "cannot be read as an image"),
        ({"fields": {"h": "h.csv"}, "time": {"end": "h"}}, "a number is needed"),
        ({"fields": {"h": "h.csv"}, "equations": {"u": "dx(dx(h))"}}, "no second derivative"),
        ({"fields": {"h": "gap.csv"}}, "line 4: x is '#N/A'"),
        ({"signed": ["w"]}, "unknown species 'w'"),
    ],
)
def test_bad_input_is_refused_with_its_place(case_file, tmp_path, tables, message):
    (tmp_path / "damaged.png").write_bytes(b"\x89PNG\r\n\x1a\nand no more")
    (tmp_path / "gap.csv").write_text("x,h\n# a comment\n0,1\n#N/A,5\n1,2\n")
    (tmp_path / "h.csv").write_text("x,h\n0,1\n1,2\n")
    with pytest.raises(InputError, match=message):
        load_case(case_file(BASE | tables))
