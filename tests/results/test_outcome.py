"""What a run has settled to, and the shape of its pattern."""

import pytest

from models import BRUSSELATOR, RUNNABLE, changed, interval

WAVE = {"u": "laplace(u) + 1 - u + sin(t)*cos(x)"}


@pytest.mark.parametrize(
    ("tables", "kind"),
    [
        (changed(RUNNABLE, d2=0.2), "uniform steady"),
        (RUNNABLE, "stationary pattern"),
        (RUNNABLE | {"time": {"end": 20}}, "not yet settled"),
        (RUNNABLE | {"time": {"end": 0.003}}, "not yet settled"),
        (changed(RUNNABLE, q=0.7) | {"initial": {"u": 0.5, "v": 0.5}}, "extinct"),
        (
            changed(BRUSSELATOR, b=5.5, d2=1) | {"initial": {"u": "2 + 0.1*cos(x)", "v": 2}},
            "uniform oscillation",
        ),
        (changed(BRUSSELATOR, b=4.97, d2=1) | {"initial": {"u": 2.1, "v": 2.5}}, "not yet settled"),
        ({"equations": WAVE, "initial": {"u": 1}}, "spatio-temporal"),
    ],
)
def test_runs_are_classified_from_their_data(run, tables, kind):
    assert run({"domain": interval("pi"), "time": {"end": 90}} | tables).outcome.kind == kind


@pytest.mark.parametrize(
    ("field", "shape"),
    [
        ("cos(x)", "stripes"),
        ("cos(x) + 2*cos(x/2)*cos(0.866*y)", "spots"),
        ("-cos(x) - 2*cos(x/2)*cos(0.866*y)", "holes"),
    ],
)
def test_shapes_are_told_apart(run, field, shape):
    from crossdiff.results.run.shapes import pattern_shape

    result = run(
        equations={"u": "0"},
        domain={"shape": "rectangle", "size": ["8*pi", 21.77]},
        initial={"u": field},
        time={"end": 1},
    )
    assert pattern_shape(result)[0] == shape
