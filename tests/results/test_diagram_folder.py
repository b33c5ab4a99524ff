"""A diagram's folder: it resumes, opens again, and keeps what a failing branch has."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

import crossdiff
from crossdiff.branches.diagram_accuracy import DiagramAccuracy
from crossdiff.errors import InputError, SolverError
from crossdiff.results import branches
from crossdiff.results.diagram_tables import read_diagram
from helpers import ENVIRONMENT, ROOT, cli_json, command, write_case

QUINTIC = {
    "equations": {"u": "r*u + c*u^3 - u^5"},
    "parameters": {"r": 0.5, "c": 1},
    "initial": {"u": 0},
}
ON_A_LINE = QUINTIC | {
    "equations": {"u": "laplace(u) + (r + 1)*u + c*u^3 - u^5"},
    "domain": {"shape": "interval", "size": "pi"},
    "boundary": {"all": {"u": {"value": 0}}},
}
PLANE = {"parameter": "r", "range": (-1, 1), "second": ("c", (0.5, 1.5)), "max_step": 0.2}
OPTIONS = "--parameter", "r", "--range", -1, 1, "--parameter", "c", "--range", 0.5, 1.5


class Killed(BaseException):
    pass


def follow(out, tables=QUINTIC, request=PLANE, **options):
    return crossdiff.follow_branches(
        crossdiff.load_case(tables), out=out, plots=False, **request | options
    )


def stopping(monkeypatch, after, stop=lambda: signal.raise_signal(signal.SIGINT)):
    """The list of the points that are stored from now on, with a stop after so many."""
    stored, append = [], branches.point_row

    def counted(*arguments):
        stored.append(arguments)
        if len(stored) == after:
            stop()
        return append(*arguments)

    monkeypatch.setattr(branches, "point_row", counted)
    return stored


def assert_same(folder, other):
    one, two = read_diagram(folder), read_diagram(other)
    assert (one.status, one.warnings) == ("completed", two.warnings)
    assert [p.kind for p in one.points] == [p.kind for p in two.points]
    assert [p.value for p in one.points] == pytest.approx([p.value for p in two.points], abs=2e-6)
    for ours, theirs in zip(
        (*one.branches, *one.curves), (*two.branches, *two.curves), strict=True
    ):
        rows = [
            [(p.point, p.value, p.maximum["u"], p.unstable) for p in b.points]
            for b in (ours, theirs)
        ]
        assert np.array(rows[0]) == pytest.approx(np.array(rows[1]), abs=1e-5)
        frames = crossdiff.open_result(ours.folder)
        assert frames.times == tuple(frames.series["t"]) == tuple(range(len(ours.points)))
        assert frames.summary["values"] == [
            p.value for p in sorted(ours.points, key=lambda p: p.point)
        ]


def size(diagram):
    return sum(len(line.points) for line in (*diagram.branches, *diagram.curves))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return follow(tmp_path_factory.mktemp("whole"))


def test_a_diagram_that_is_interrupted_again_and_again_computes_each_point_once(
    tmp_path, monkeypatch, whole
):
    total = 0
    for _ in range(20):
        with monkeypatch.context() as patch:
            stored = stopping(patch, 9)
            diagram = follow(tmp_path, resume=True)
        total += len(stored)
        if diagram.status == "completed":
            break
    assert total == size(whole) > 45 and len(whole.curves) == 2
    assert_same(tmp_path, whole.folder)


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.slow
def test_after_a_kill_it_goes_on_from_its_checkpoint(tmp_path, monkeypatch, whole, share):
    def kill():
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        stopping(patch, int(share * size(whole)), kill)
        follow(tmp_path / "first")
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    stored = stopping(monkeypatch, None)
    follow(moved, resume=True)
    assert len(stored) < size(whole)
    assert_same(moved, whole.folder)


@pytest.mark.slow
def test_a_finished_diagram_takes_a_second_parameter_and_no_other_change(
    tmp_path, monkeypatch, whole
):
    follow(tmp_path, second=None)
    with pytest.raises(InputError, match="--depth differs"):
        follow(tmp_path, resume=True, depth=2)
    with pytest.raises(InputError, match=r"\[parameters\] c: this differs"):
        follow(tmp_path, QUINTIC | {"parameters": {"r": 0.5, "c": 1.2}}, resume=True)
    stored = stopping(monkeypatch, None)
    follow(tmp_path, resume=True)
    assert len(stored) == sum(len(curve.points) for curve in whole.curves)
    assert_same(tmp_path, whole.folder)


def test_a_checkpoint_that_names_foreign_code_is_refused(tmp_path):
    follow(tmp_path, second=None, depth=0)
    document = json.loads((path := tmp_path / "checkpoint/diagram.json").read_text())
    document["parts"]["record"]["value"]["class"] = ["pathlib", "Path"]
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="is damaged"):
        follow(tmp_path, second=None, depth=0, resume=True)


@pytest.mark.slow
def test_real_signals_and_other_ranks(tmp_path):
    path, out = write_case(tmp_path, **ON_A_LINE), tmp_path / "out"
    arguments = "continue", path, *OPTIONS, "--no-plots", "--out"
    cli_json(*arguments, tmp_path / "whole")
    stops = (
        ("branches/1/frames/0/000008*", signal.SIGKILL, 1),
        ("curves/0/frames/*/000008*", signal.SIGTERM, 2),
    )
    for frame, number, ranks in stops:
        quiet = {"stdout": subprocess.DEVNULL, "stdin": subprocess.DEVNULL, "env": ENVIRONMENT}
        with subprocess.Popen(
            command(*arguments, out, "--resume", ranks=ranks), **quiet
        ) as process:
            while process.poll() is None and not any(out.glob(frame)):
                time.sleep(0.01)
            process.send_signal(number)
    assert read_diagram(out).status == "interrupted"
    cli_json(*arguments, out, "--resume")
    assert_same(out, tmp_path / "whole")


@pytest.mark.slow
def test_a_wave_resumes(tmp_path, monkeypatch):
    nagumo = {
        "equations": {"u": "laplace(u) + u*(1 - u)*(u - a)"},
        "parameters": {"a": 0.25},
        "domain": {"shape": "interval", "size": 60},
        "initial": {"u": "1/(1 + exp(x - 30))"},
    }
    request = {"parameter": "a", "range": (0.1, 0.7), "wave": True}
    whole, stored = follow(tmp_path / "whole", nagumo, request), stopping(monkeypatch, 8)
    assert follow(tmp_path / "out", nagumo, request).status == "interrupted"
    follow(tmp_path / "out", nagumo, request, resume=True)
    assert len(stored) == size(whole)
    assert_same(tmp_path / "out", whole.folder)


@pytest.mark.slow
def test_orbits_resume(tmp_path, monkeypatch):
    tables = {
        "equations": {"u": "r*u - v - u^3", "v": "u"},
        "parameters": {"r": -0.5},
        "initial": {"u": 0, "v": 0},
    }
    request = {"parameter": "r", "range": (-0.5, 0.5), "orbits": True}
    whole = follow(tmp_path / "whole", tables, request)
    stored = stopping(monkeypatch, size(whole) - 5)
    assert follow(tmp_path / "out", tables, request).status == "interrupted"
    assert follow(tmp_path / "out", tables, request, resume=True).branches[-1].kind == "orbit"
    assert len(stored) == size(whole)
    assert_same(tmp_path / "out", whole.folder)


def test_a_failing_solver_ends_one_branch_which_keeps_its_points(tmp_path, monkeypatch):
    def located(self, crossing, own=DiagramAccuracy.located):
        if crossing.kind == "fold":
            raise SolverError("the eigenvalues did not converge.")
        return own(self, crossing)

    monkeypatch.setattr(DiagramAccuracy, "located", located)
    diagram = follow(tmp_path)
    assert diagram.status == "completed" and len(diagram.curves) == 1
    assert diagram.branches[1].ends[0].endswith("the eigenvalues did not converge")
    assert (
        len(crossdiff.open_result(tmp_path / "branches/1").times)
        == len(diagram.branches[1].points)
        > 3
    )


def test_a_stored_diagram_is_read_and_drawn_again(tmp_path, whole):
    stored = read_diagram(whole.folder)
    assert (stored.points, stored.branches, stored.curves) == (
        whole.points,
        whole.branches,
        whole.curves,
    )
    drawn = crossdiff.plot(whole.folder, tmp_path, file_format="pdf")
    assert [file.name for file in drawn.files] == ["diagram.pdf", "curves.pdf"]


@pytest.mark.slow
def test_a_report_shows_a_stored_diagram(tmp_path, whole):
    report = crossdiff.write_report(whole.folder, tmp_path)
    page = report.file.read_text("utf-8")
    assert len(report.cases) == 1 and "Special points in two parameters" in page
    assert "Branch 1: fold point at r = -0.25." in page


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/data/*/branches")), ids=str)
def test_a_released_diagram_is_read(folder):
    (fold,) = read_diagram(folder).folds
    assert fold.value == pytest.approx(3.513830719, rel=1e-4)
