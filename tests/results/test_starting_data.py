"""Starting from a stored run or a file of points."""

import pytest

import crossdiff
from crossdiff import InputError
from helpers import SCHNAKENBERG, cli, scattered
from models import HEAT


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_starts_from_a_stored_run_on_another_mesh(run, case_file, ranks):
    stored, points = run(SCHNAKENBERG), scattered([16, 12])
    path = case_file(
        SCHNAKENBERG,
        domain=SCHNAKENBERG["domain"] | {"cells": [19, 14], "degree": 3},
        initial={"from": stored.folder.name, "time": 5, "v": "2*v"},
        time={"end": 0.01},
    )
    cli("run", path, "--out", "next", "--no-plots", ranks=ranks)
    before, after = stored.sample(points, 5), crossdiff.open_result("next").sample(points, 0)
    assert after["u"] == pytest.approx(before["u"], abs=1e-4)
    assert after["v"] == pytest.approx(2 * before["v"], abs=1e-4)


GRID = "".join(f"{x},{y},{1 + x + 2 * y}\n" for x in (0, 0.5, 1) for y in (0, 0.5, 1))
SQUARE = HEAT | {
    "domain": {"shape": "rectangle", "size": [1, 1], "cells": 4},
    "initial": {"from": "points.csv"},
}


@pytest.mark.parametrize(
    "content",
    [
        f"x,y,u\n{GRID}".encode(),
        f"Survey of May\n\nX;Y;U\n{GRID.replace(',', ';')}\n;;\n".replace("\n", "\r\n").encode(
            "utf-8-sig"
        ),
        f"x\ty\tu\n{GRID.replace(',', '\t')}".encode("utf-16"),
    ],
    ids=["plain", "spreadsheet", "unicode text"],
)
def test_a_run_starts_from_a_file_of_points(run, tmp_path, content):
    (tmp_path / "points.csv").write_bytes(content)
    points = scattered([1, 1])
    assert run(SQUARE).sample(points, 0)["u"] == pytest.approx(1 + points @ [1, 2], abs=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID, "no line names the columns x, y, u"),
        (f"x,y,u\n{GRID}0.2,0.2,NA\n", "line 11: u is 'NA'"),
        (f"x,y,u\n{GRID}0,2,0,2,1\n", "line 11: there are 5 fields"),
        ("x;y;u\n0,5;1;1\n", "line 2: x is '0,5'. Use a decimal point"),
        (f"x,y,u\n{GRID}0,0,7\n", "given twice"),
        ("x,y,u\n0,0,1\n0.01,0,1\n0,0.01,1\n", "do not cover the domain"),
    ],
    ids=["header", "missing", "fields", "comma", "twice", "cover"],
)
def test_a_faulty_file_of_points_is_refused(run, tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run(SQUARE)
