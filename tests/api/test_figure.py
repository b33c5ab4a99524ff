"""Figures to restyle, and figures in a user's own axes."""

import re

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import crossdiff
from crossdiff import InputError
from helpers import ROOT, SCHNAKENBERG, cli

LINE = SCHNAKENBERG | {"domain": {"shape": "interval", "size": 16, "cells": 8}}


def pixels(figure):
    from crossdiff.figures.style import as_picture

    return np.asarray(as_picture(figure, 40)).astype(int)


def test_a_field_is_restyled_in_the_user_s_axes_and_nothing_else_of_theirs_changes():
    result, before = crossdiff.simulate(SCHNAKENBERG), dict(dict.items(matplotlib.rcParams))
    own = Figure()
    left, right = own.subplots(1, 2)
    assert crossdiff.figure(result, axes=right, times=5, species="v") is own
    assert not (left.images or own.texts or own.legends) and right.get_title() == "t = 5"
    (image,) = right.images
    v = result.to_xarray().v.sel(t=5).values
    assert image.get_clim() == pytest.approx((v.min(), v.max()))
    assert np.ptp(pixels(own), axis=2).max() > 100
    image.set_cmap("gray")
    assert np.ptp(pixels(own), axis=2).max() == 0
    assert dict(dict.items(matplotlib.rcParams)) == before
    for arguments, message in [
        ({"axes": left}, "2 × 4 panel"),
        ({"axes": own}, "give Matplotlib's Axes"),
        ({"name": "seires"}, "Did you mean 'series'"),
        ({"species": "w"}, "unknown species 'w'"),
        ({"times": 4}, "no frame at t = 4"),
    ]:
        with pytest.raises(InputError, match=message):
            crossdiff.figure(result, **arguments)


@pytest.mark.parametrize(
    ("compute", "panels", "xlabel"),
    [
        (crossdiff.load_case, 1, "wavenumber k"),
        (crossdiff.analyze, 1, "wavenumber k"),
        (crossdiff.simulate, 2, "x"),
        pytest.param(
            lambda case: crossdiff.scan(case, "d2", (5, 30)), 2, "d2", marks=pytest.mark.slow
        ),
        (lambda case: crossdiff.sweep(case, {"d2": [5, 30]}), 2, "d2"),
        pytest.param(crossdiff.steady, 2, "x", marks=pytest.mark.slow),
        pytest.param(
            lambda case: crossdiff.follow_branches(case, "d2", (5, 20)),
            1,
            "d2",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda case: crossdiff.floquet(crossdiff.load_case(case, {"b": 0.5})),
            2,
            "wavenumber k",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_result_draws_into_given_axes(compute, panels, xlabel):
    own = Figure()
    axes = own.subplots(1, panels, squeeze=False)[0]
    crossdiff.figure(compute(LINE), axes=axes)
    assert axes[-1].get_xlabel() == xlabel and all(each.has_data() for each in axes)
    assert not (own.texts or own.legends)


@pytest.mark.slow
def test_figures_leave_pyplot_alone_and_plot_writes_vectors_and_diagrams(tmp_path):
    crossdiff.simulate(SCHNAKENBERG, "run", plots=False)
    script = "import sys, crossdiff; crossdiff.figure('run').savefig('a.pdf')"
    script += "; print('matplotlib.pyplot' in sys.modules)"
    assert cli(program=("-c", script)).stdout == "False\n"
    files = crossdiff.plot("run", file_format="svg").files
    assert [file.read_text().count("<image") >= 8 for file in files] == [True, False, False]
    crossdiff.follow_branches(LINE, "d2", (5, 20), "diagram", plots=False)
    assert [file.name for file in crossdiff.plot("diagram").files] == ["diagram.png"]


@pytest.mark.slow
def test_curves_in_two_parameters_have_their_figure_and_their_data():
    """The folds of a + b u - u³ lie at b = 3u², a = -2u³."""
    cubic = {
        "equations": {"u": "a + b*u - u^3"},
        "parameters": {"a": 0, "b": 1},
        "initial": {"u": 1},
    }
    diagram = crossdiff.follow_branches(cubic, "a", (-1, 1), second=("b", (0.5, 1.5)))
    data = diagram.to_xarray()
    assert np.abs(data.a + data.b * data.u - data.u**3).max(skipna=False) < 1e-8
    folds = diagram.curves[-1].to_xarray()
    assert folds.b.values == pytest.approx(3 * folds.u.values**2, rel=1e-6)
    for part, ylabel in ((diagram.branches[0], "u"), (diagram.curves[-1], "b")):
        (axes,) = crossdiff.figure(part).axes
        assert (axes.get_xlabel(), axes.get_ylabel(), axes.has_data()) == ("a", ylabel, True)


@pytest.mark.slow
def test_the_manual_s_examples_of_data_and_figures_run(tmp_path):
    page = (ROOT / "docs/python.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.S)[1:]
    done = cli(program=("-c", "\n".join(["import crossdiff", *blocks])), env={"MPLBACKEND": "agg"})
    assert "xarray.DataArray 'u' (x:" in done.stdout and (tmp_path / "series.pdf").exists()
