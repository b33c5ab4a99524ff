"""The pictures of a run."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import find_objects, label

from crossdiff.discrete.sampling import Patch
from crossdiff.figures.charts.painting import painted
from crossdiff.figures.charts.pixels import Surface, window
from crossdiff.figures.charts.with_axes import chart_figure
from crossdiff.figures.solution.series import _smoothed
from crossdiff.figures.solution.snapshots import snapshots
from crossdiff.figures.style import as_picture
from crossdiff.mesh.outer_faces import outer_triangles
from crossdiff.mesh.reference_cells import lagrange
from helpers import cli, cli_json
from models import DECAY, DOMAINS


@pytest.mark.parametrize(
    ("shape", "pictures"),
    [
        ("interval", {"profiles", "space-time"}),
        ("rectangle", {"snapshots"}),
        pytest.param("box", {"snapshots"}, marks=pytest.mark.slow),
    ],
)
def test_plot_draws_the_figures_of_each_dimension(run, shape, pictures):
    result = run(DECAY, domain=DOMAINS[shape], title="Costs $5 or $\\bad{")
    drawn = cli_json("plot", result.folder, "--animate")
    assert {path.stem for path in result.figures} == {"series", "phase", "animation"} | pictures
    assert not drawn["warnings"]
    assert Image.open(result.folder / "figures/animation.gif").n_frames == 5


def _painted_values(panel, size=(90, 60)):
    """The places of the pixels' centres, and the values and the cover there."""
    view = (*panel.xlim, *panel.ylim)
    pixels = panel.picture.support.pixels(view, *size)
    x, y = (np.linspace(*view[2 * i : 2 * i + 2], 2 * n + 1)[1::2] for i, n in enumerate(size))
    return *np.meshgrid(x, y), pixels(panel.picture.values), pixels.cover / 255


@pytest.mark.parametrize(("shape", "filled"), [("rectangle", 1), ("disk", np.pi / 4)])
def test_each_pixel_has_the_value_at_its_centre(run, shape, filled):
    domain = DOMAINS.get(shape, {"shape": "disk", "radius": 1, "cells": 8, "degree": 2})
    result = run(DECAY, domain=domain, initial={"α": "x + 3*y", "prey": "1 + 1e-8*x"})
    ((slope, faint),) = snapshots(result, [0], result.species).rows
    x, y, values, cover = _painted_values(slope)
    assert cover.mean() == pytest.approx(filled, rel=0.01)
    assert np.abs(values - x - 3 * y)[cover == 1].max() < 1e-4
    assert np.abs(_painted_values(faint)[2] - 1 - 1e-8 * x)[cover == 1].max() < 1e-12


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 3])
def test_of_a_volume_the_nearest_faces_are_seen(cell, degree):
    """Two reference cells, one hidden behind the other, with the depth as the field."""
    near = lagrange(cell, degree).points
    points = np.vstack([near, near - 2])
    for order in ([0, 1], [1, 0]):
        cells = np.arange(len(points)).reshape(2, -1)[order]
        surface, view = (
            Surface([Patch(cell, degree, points, cells)]),
            window(np.eye(2, 1, -1) * np.ones(3)),
        )
        pixels = surface.pixels(view, 80, 80)
        x, y, z = (pixels(column)[pixels.cover == 255] for column in points.T)
        outer = np.max([x, y, z], axis=0) if cell == "hexahedron" else x + y + z
        assert len(x) > 2000 and np.abs(outer - 1).max() < 1e-5


def test_faces_between_cells_are_left_out():
    cells = np.array([range(8), range(4, 12)])
    faces = outer_triangles("hexahedron", 1, cells)
    assert len(faces) == 20 and not np.isin(faces, range(4, 8)).all(1).any()


def test_a_curve_in_the_plane_is_a_line_of_its_values():
    points = np.array([[0.0, 0], [1, 0], [1, 1]])
    curve = Surface([Patch("interval", 1, points, np.array([[0, 1], [1, 2]]))])
    pixels = curve.pixels((-0.5, 1.5, -0.5, 1.5), 200, 200)
    assert pixels.cover.sum() / 255 == pytest.approx(2 * 100 * 3, rel=0.02)
    assert pixels(np.array([0.0, 1, 3]))[[50, 100], [100, 150]] == pytest.approx([0.5, 2], abs=0.02)


@pytest.mark.parametrize("draw", [painted, lambda chart: as_picture(chart_figure(chart))])
def test_both_ways_of_drawing_put_the_colours_in_their_corners(run, draw):
    result = run(DECAY, domain=DOMAINS["rectangle"], initial={"α": "x + 3*y", "prey": 0})
    image = np.asarray(draw(snapshots(result, [0], ["α"]))).astype(int)
    field = tuple(
        max(find_objects(label(np.ptp(image, axis=2) > 25)[0]), key=lambda s: image[s].size)
    )
    corners = image[field][[-3, -3, 2, 2], [2, -3, 2, -3]]
    assert np.abs(corners - colormaps["viridis"](np.arange(4) / 3, bytes=True)[:, :3]).max() < 10


def test_the_curve_of_a_phase_portrait_is_akima_s():
    t, values = np.random.default_rng(1).random((2, 12)).cumsum(axis=1)
    between = np.interp(np.arange(45) / 4, np.arange(12), t)
    assert _smoothed(t, values) == pytest.approx(Akima1DInterpolator(t, values)(between))
    assert _smoothed(t[:2], t[:2]) == pytest.approx(np.linspace(*t[:2], 5))


@pytest.mark.slow
def test_a_run_s_pictures_need_neither_opengl_nor_matplotlib_s_axes(case_file):
    path = case_file(DECAY, domain=DOMAINS["box"])
    script = (
        "import sys, crossdiff; print(*(f.name for f in crossdiff.simulate(sys.argv[1], 'run').figures),"
        " *{'pyvista', 'matplotlib.axes', 'scipy.interpolate', 'xarray'} & set(sys.modules))"
    )
    assert cli(path, program=("-c", script)).stdout == "phase.png series.png snapshots.png\n"


def test_an_outline_stays_smooth_in_a_view_smaller_than_the_mesh():
    points = np.array([[0.0, 0.0], [10.0, 0.0], [0.0, 10.0]])
    surface = Surface([Patch("triangle", 1, points, np.array([[0, 1, 2]]))])
    assert (surface.pixels((1, 3, 1, 3), 20, 20).cover == 255).all()
    cover = surface.pixels((4, 6, 4.05, 6.05), 20, 20).cover
    assert ((cover > 0) & (cover < 255)).sum() >= 19
    assert cover.mean() / 255 == pytest.approx(1.95**2 / 8, abs=0.01)
