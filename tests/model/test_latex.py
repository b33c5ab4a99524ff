"""Typeset equations."""

import sympy
from matplotlib.mathtext import MathTextParser

import crossdiff
from crossdiff.model.latex import equations_in_latex, wave_matrix
from crossdiff.model.symbols import symbol


def test_names_are_typeset_as_names(case_file):
    case = crossdiff.load_case(
        case_file(
            equations={"udot": "α1*laplace(udot) - div(input*udot*grad(udot))"},
            parameters={"α1": 1, "input": 2},
        )
    )
    (line,) = equations_in_latex(case.model)
    assert r"\alpha_{1}" in line and r"\mathrm{udot}" in line and r"\input" not in line
    MathTextParser("path").parse(f"${line}$")


def test_constraints_flows_and_inner_derivatives_are_written_out(case_file):
    equations = {"u": "-laplace(laplace(u)) - u*dx(u) - div(u*vec(c, 0)) + laplace(u)^2"}
    model = crossdiff.load_case(
        case_file(equations=equations, constraints={"c": "laplace(c) - c + u"})
    ).model
    first, second = equations_in_latex(model)
    assert r"\left(\Delta u\right)" in first and r"\partial_x\left(- c u\right)" in first
    assert "u_{x} u" in first and "laplace" not in first
    assert second == r"0 = \Delta c - c + u"
    MathTextParser("path").parse(f"${first}$")
    k, c, u = sympy.Symbol("k"), symbol("c"), symbol("u")
    along = sympy.I * sympy.Symbol("k_x")
    expected = [[-(k**4) - along * (u + c), -along * u], [1, -(k**2) - 1]]
    assert (wave_matrix(model) - sympy.Matrix(expected)).expand().is_zero_matrix
