"""`continue --orbits` against known folds, period doublings, branch points and torus points."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from crossdiff.branches.findings import Findings
from helpers import cli_json
from orbit_models import bautin, brusselator, free, lambda_omega, ode, rossler

slow = pytest.mark.slow


def followed(case, name, ends, **options):
    return crossdiff.follow_branches(case, name, ends, orbits=True, plots=False, **options)


def orbits(diagram):
    return [branch for branch in diagram.branches if branch.kind == "orbit"]


def values(diagram, kind, branch=None):
    return [p.value for p in diagram.points if p.kind == kind and branch in (None, p.branch)]


def test_a_fold_of_orbits_is_exact_and_every_orbit_has_its_radius_and_verdict():
    diagram = followed(bautin(-0.5), "m", (-0.5, 0.1))
    (branch,), (fold,) = orbits(diagram), (p for p in diagram.points if p.kind == "orbit-fold")
    assert abs(fold.value + 0.25) < max(3 * fold.error, 1e-9) < 1e-6
    for point in branch.points:
        square = point.maximum["p"] ** 2
        assert point.value == pytest.approx(square**2 - square, abs=1e-3)
        assert point.period == pytest.approx(2 * np.pi, rel=1e-7)
        assert point.kind or point.stable == (square > 0.5)


@slow
def test_rosslers_period_doublings_are_at_the_known_values_and_a_run_doubles():
    diagram = followed(rossler(2.5), "c", (2.4, 4), out="diagram")
    assert values(diagram, "period-doubling") == pytest.approx([2.832446, 3.837358], abs=3e-6)
    first, doubled = orbits(diagram)
    point = min((p for p in first.points if not p.kind), key=lambda p: abs(p.value - 3.3))
    assert point.stable is False and point.leading_multiplier.real < -1
    initial = {"from": str(first.folder), "time": point.point, "p": "p + 0.01"}
    run = crossdiff.simulate(
        crossdiff.load_case(rossler(point.value), {"initial": initial, "time.end": 500})
    )
    tops = np.interp(
        point.value, *zip(*((p.value, p.maximum["p"]) for p in doubled.points), strict=True)
    )
    assert run.series["p_max"][run.series["t"] > 450].max() == pytest.approx(tops, rel=2e-3)


def test_a_branch_says_that_it_ends_at_a_homoclinic_orbit():
    """Strogatz, Nonlinear Dynamics and Chaos, section 8.4: μ = -0.8645."""
    case = ode({"p": "q", "q": "m*q + p - p^2 + p*q"}, {"p": 1, "q": 0}, m=-1.1)
    (branch,) = orbits(followed(case, "m", (-1.2, -0.5)))
    assert "homoclinic" in branch.ends[0]
    assert branch.points[-1].value == pytest.approx(-0.8645, abs=1e-4)


@slow
def test_one_branch_joins_two_hopf_points_through_two_canard_explosions():
    case = ode(
        {"p": "p - p^3/3 - q + I", "q": "0.08*(p + 0.7 - 0.8*q)"}, {"p": -1.2, "q": -0.6}, I=0
    )
    diagram = followed(case, "I", (0, 2))
    (branch,), folds = orbits(diagram), values(diagram, "orbit-fold")
    assert "Hopf point of branch 0" in branch.ends[0]
    # The model is its own mirror image about I = 0.875.
    assert len(folds) == 2 and sum(folds) == pytest.approx(1.75, abs=1e-6)


def antisymmetric_multiplier(length, modes=24):
    """The largest of the Brusselator's symmetric orbit, by sine modes."""
    x = (np.arange(4 * modes) + 0.5) / (4 * modes)
    numbers = np.arange(1, modes + 1).reshape(-1, 2).T
    (odd, even), (slow_odd, slow_even) = (
        np.sin(np.pi * numbers[..., None] * x),
        (np.pi * numbers / length) ** 2,
    )
    spread, half = np.array([0.008, 0.004])[:, None], modes // 2

    def rates(_, y):
        state, changes = y[:modes].reshape(2, half), y[modes:].reshape(-1, 2, half)
        (u, v), (du, dv) = state @ odd + [[2], [2.725]], np.moveaxis(changes @ even, 1, 0)
        made, more = u * u * v - 5.45 * u, (2 * u * v - 5.45) * du + u * u * dv
        own = np.array([2 - u + made, -made]) @ odd.T / (2 * modes) - spread * slow_odd * state
        theirs = (
            np.stack([more - du, -more], 1) @ even.T / (2 * modes) - spread * slow_even * changes
        )
        return np.append(own, theirs)

    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-10}
    path = solve_ivp(rates, (0, 150), 0.5 * np.eye(modes)[0], events=lambda _, y: y[0], **options)
    period, start = path.t_events[0][-1] - path.t_events[0][-3], path.y_events[0][-1]
    end = solve_ivp(rates, (0, period), np.append(start, np.eye(modes)), **options).y[modes:, -1]
    return np.abs(np.linalg.eigvals(end.reshape(modes, modes))).max()


@slow
def test_the_brusselators_orbit_has_its_hopf_branch_and_torus_points():
    diagram = followed(brusselator(0.4), "l", (0.3, 1.85), out="diagram")
    first = orbits(diagram)[0]
    assert (first.points[0].value, first.points[0].period) == pytest.approx(
        (0.51301993, 2.9367413), rel=1e-6
    )
    (fork,), (torus,) = (values(diagram, kind, first.number) for kind in ("orbit-branch", "torus"))
    assert torus == pytest.approx(1.79, rel=0.02)
    # Coarse grids have been reported to put the branch point at 1.21. Sine modes settle it.
    assert antisymmetric_multiplier(fork - 1e-3) < 1 < antisymmetric_multiplier(fork + 1e-3)
    assert fork == pytest.approx(1.239, abs=1e-3) and not diagram.warnings
    assert all(p.kind or p.stable == (p.value < fork) for p in first.points)

    (lopsided,) = (b for b in orbits(diagram) if b.parent == first.number)
    point = [p for p in lopsided.points if p.stable][-1]
    initial = {"from": str(lopsided.folder), "time": point.point}
    again = crossdiff.periodic_orbit(
        crossdiff.load_case(brusselator(point.value), {"initial": initial})
    )
    assert again.stable and again.period == pytest.approx(point.period, rel=1e-4)
    assert abs(free(again)[0]) == pytest.approx(abs(point.leading_multiplier), abs=1e-3)


@slow
def test_on_a_ring_a_hopf_point_bears_a_travelling_and_a_standing_wave():
    domain = {"shape": "interval", "size": 4 * np.pi, "periodic": True}
    diagram = followed(
        lambda_omega(domain, {"p": 0, "q": 0}, m=-0.1, w=0), "m", (-0.1, 0.75), depth=0
    )
    _, travelling, standing = orbits(diagram)
    for point in travelling.points[1:]:
        assert point.maximum["p"] ** 2 == pytest.approx(point.value - 0.25, abs=1e-3)
    # Eckhaus's instability on a ring of one wave: m = 3k² - q²/2, with q = k.
    assert travelling.points[-1].stable and not any(p.stable for p in standing.points)
    changes = [p.value for p in diagram.points if p.branch == travelling.number]
    assert changes == pytest.approx([0.625], abs=1e-4)


@slow
@pytest.mark.parametrize(
    ("name", "parameter", "ends", "mode"),
    [("wang-ma-2024/orbits", "d2", (0.4, 0.5), 1), ("li-wang-2023/orbits", "d21", (0.63, 0.65), 6)],
)
def test_a_pattern_leaves_the_papers_uniform_orbits_where_floquet_says(name, parameter, ends, mode):
    diagram = followed(crossdiff.load_case(name, {parameter: ends[0]}), parameter, ends)
    (uniform,) = (b for b in orbits(diagram) if b.pattern == "uniform")
    value = values(diagram, "orbit-branch", uniform.number)[0]
    modes = crossdiff.floquet(crossdiff.load_case(name, {parameter: value})).modes
    assert modes[mode].multiplier == pytest.approx(1, abs=1e-4)
    assert f"mode {mode}" in [b.pattern for b in orbits(diagram) if b.parent == uniform.number]


@slow
def test_an_interrupted_diagram_resumes_to_the_same_points(monkeypatch):
    whole, calls, stop = followed(rossler(2.5), "c", (2.4, 3.2)), [], Findings.must_stop

    def stopping(findings):
        calls.append(len(findings.branches))
        findings.interrupted = calls.count(1) > 8
        return findings.interrupted

    monkeypatch.setattr(Findings, "must_stop", stopping)
    part = followed(rossler(2.5), "c", (2.4, 3.2), out="diagram")
    assert part.status == "interrupted" and "interrupted" in orbits(part)[0].ends[-1]
    monkeypatch.setattr(Findings, "must_stop", stop)
    rest = followed(rossler(2.5), "c", (2.4, 3.2), out="diagram", resume=True)
    for ours, theirs in zip(rest.branches, whole.branches, strict=True):
        assert [p.value for p in ours.points] == pytest.approx([p.value for p in theirs.points])
        assert len(crossdiff.open_result(ours.folder).times) == len(ours.points)


@slow
def test_two_ranks_find_the_branch_point_and_a_stored_hopf_point_starts_an_orbit(case_file):
    path = case_file(brusselator(0.4).document)
    options = (
        "--parameter",
        "l",
        "--range",
        0.4,
        1.3,
        "--orbits",
        "--max-step",
        0.15,
        "--no-plots",
    )
    found = cli_json("continue", path, *options, "--out", "diagram", ranks=2)
    (fork,) = (p for p in found["points"] if p["kind"] == "orbit-branch")
    assert fork["value"] == pytest.approx(1.239086, abs=1e-4)
    start = f"diagram/branches/0@{found['points'][0]['point']}"
    orbit = cli_json("orbit", path, "--from", start, "--set", "l=0.52", "--no-plots")
    assert orbit["stable"] and orbit["period"] == pytest.approx(2.9367413, rel=0.01)
    failed = cli_json("orbit", path, "--from", start, "--overwrite", status=3)
    assert "Hopf point itself" in failed["error"]


@slow
def test_a_stored_point_of_a_branch_starts_an_orbit_that_no_run_could_follow():
    rate = "8*(m + (p^2 + q^2) - (p^2 + q^2)^2)"
    case = ode({"p": f"p*{rate} - q", "q": f"q*{rate} + p"}, {"p": 0, "q": 0}, m=-0.3)
    (branch,) = orbits(followed(case, "m", (-0.3, 0.01), out="diagram"))
    point = max(branch.points, key=lambda p: abs(p.leading_multiplier))
    start = {"m": point.value, "initial": {"from": str(branch.folder), "time": point.point}}
    orbit = crossdiff.periodic_orbit(crossdiff.load_case(case, start))
    square = (1 - np.sqrt(1 + 4 * point.value)) / 2
    assert orbit.method == "the stored orbit" and abs(point.leading_multiplier) > 1e5
    assert np.log(free(orbit)) == pytest.approx(
        [16 * np.pi * (2 * square - 4 * square**2)], rel=1e-6
    )
