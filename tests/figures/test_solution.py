"""The pictures of a run."""

import pytest
from PIL import Image

import crossdiff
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


def test_a_rendered_plane_shows_the_field_the_right_way_up(run):
    from crossdiff.figures.solution.render import View, render_views
    from crossdiff.results.reading import frame_file

    result = run(DECAY, domain=DOMAINS["rectangle"], initial={"α": "x + 3*y", "prey": 0})
    (image,) = render_views([View(str(frame_file(result, 0)), "α", 0, 9)], [[0, 0], [3, 2]], "gray")
    corners = image[[-1, -1, 0, 0], [0, -1, 0, -1], 0] / 255 * 9
    assert corners == pytest.approx([0, 3, 6, 9], abs=0.1)


@pytest.mark.parametrize("shape", ["box", pytest.param("rectangle", marks=pytest.mark.slow)])
def test_without_opengl_the_run_finishes_and_keeps_its_data(case_file, tmp_path, shape):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/pyvista.py").write_text("import os; os.abort()")
    path = case_file(DECAY, domain=DOMAINS[shape])
    done = cli("run", path, "--out", "run", env={"PYTHONPATH": str(tmp_path / "broken")})
    result = crossdiff.open_result("run")
    assert (result.status, len(result.times)) == ("completed", 5)
    assert ("no OpenGL" in done.stderr) == (shape == "box")
    assert (tmp_path / "run/figures/snapshots.png").exists() == (shape == "rectangle")
