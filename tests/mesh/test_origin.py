"""A case that is moved with its domain has the same solution, at the same cost."""

import re

import numpy as np
import pytest

from helpers import scattered

PEAK = "exp(-((x - 0.3)^2 + (y - 0.4)^2)/0.01)"
CASES = {
    "interval": (
        {"size": [1]},
        "div((1 + heaviside(x - 0.37))*grad(u))/100",
        "exp(-(x - 0.3)^2/1e-4)",
    ),
    "rectangle": ({"size": [1, 1]}, "laplace(u)/100", PEAK),
    "disk": ({"radius": 1, "cells": [4], "tolerance": 3e-3}, "laplace(u)/100", "exp(9*x - 9)"),
    "sphere": ({"radius": 1, "cells": [3], "tolerance": 3e-3}, "laplace(u)/100", "exp(9*x - 9)"),
}


@pytest.mark.parametrize(
    "shape", [s if s == "interval" else pytest.param(s, marks=pytest.mark.slow) for s in CASES]
)
def test_a_moved_case_has_the_moved_solution(run, shape):
    domain, equation, initial = CASES[shape]
    axes = {"interval": 1, "sphere": 3}.get(shape, 2)
    points, results = scattered([1] * axes), []
    if "radius" in domain:
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    for origin in np.array([[0, 0, 0], [1000, -7.3, 2], [-1000.1, 0, 0]])[:, :axes]:
        moved = [re.sub(r"\b([xy])\b", r"(\1 - \g<1>0)", text) for text in (equation, initial)]
        names = [name for name in ("x0", "y0") if name in "".join(moved)]
        result = run(
            equations={"u": moved[0]},
            parameters=dict(zip(names, origin.tolist(), strict=False)),
            domain={"shape": shape, "origin": origin.tolist(), **domain},
            initial={"u": moved[1]},
            time={"end": 0.1},
        )
        results.append((result, result.sample(points + origin)["u"]))
    (first, expected), *others = results
    for result, values in others:
        # Round-off decides which of two equal edges is bisected, so the meshes may differ a little.
        assert values == pytest.approx(expected, abs=domain.get("tolerance", 1e-3) / 5)
        assert result.unknowns == pytest.approx(first.unknowns, rel=0.1)
        assert result.measure == pytest.approx(first.measure, rel=1e-5)
        assert result.warnings == first.warnings
