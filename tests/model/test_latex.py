"""Typeset equations."""

from matplotlib.mathtext import MathTextParser

import crossdiff
from crossdiff.model.latex import equations_in_latex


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
