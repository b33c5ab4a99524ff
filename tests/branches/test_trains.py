"""Periodic trains and the Busse balloon, against the λ-ω and Swift-Hohenberg equations."""

import numpy as np
import pytest

import crossdiff
from helpers import cli_json, write_case
from wave_models import fitzhugh_nagumo, lambda_omega, lambda_omega_growth, on_line

slow = pytest.mark.slow


def kopell_howard(w1):
    """The largest stable wavenumber."""
    return np.sqrt(1 - (2 + 2 * w1**2) / (3 + 2 * w1**2))


@pytest.mark.parametrize("share", [0.98, 1.02])
@pytest.mark.parametrize("w1", [1.0, pytest.param(0.0, marks=slow), pytest.param(2.5, marks=slow)])
def test_a_lambda_omega_train_is_stable_on_the_line_up_to_the_known_bound(w1, share):
    k = share * kopell_howard(w1)
    wave, r2 = crossdiff.travelling_wave(lambda_omega(k, 1, w1)), 1 - k**2
    assert (wave.kind, wave.stable, wave.stable_on_line) == ("train", True, share < 1)
    assert wave.instability == (None if share < 1 else "sideband")
    assert len(wave.warnings) == (share > 1)
    assert wave.frequency == pytest.approx(-(2 - w1 * r2), abs=1e-6)
    assert wave.maximum["u"] == pytest.approx(np.sqrt(r2), rel=1e-4)
    assert wave.sideband_diffusion == pytest.approx(1 - 2 * k**2 * (1 + w1**2) / r2, abs=1e-4)


def test_the_eigenvalues_of_several_wavelengths_are_those_of_the_domains_modes():
    k, count = 0.5, 8
    wave = crossdiff.travelling_wave(lambda_omega(k, count))
    exact = np.array([lambda_omega_growth(k, k * j / count) for j in range(1, 20)])
    exact = np.sort(exact[exact > 0].repeat(2))[::-1]
    assert (wave.stable, wave.unstable) == (False, len(exact))
    assert np.real(wave.eigenvalues[: len(exact)]) == pytest.approx(exact, abs=1e-5)
    assert wave.wavelength == pytest.approx(2 * np.pi / k)


@slow
@pytest.mark.parametrize(
    ("k", "count", "stable"), [(0.5, 1, True), (0.5, 2, False), (0.4, 4, True)]
)
def test_a_disturbed_run_bears_out_the_verdict_on_the_domain(k, count, stable):
    case = lambda_omega(k, count)
    wave, end = crossdiff.travelling_wave(case), 240
    initial = {"from": str(wave.folder), "u": f"u*(1 + 0.005*cos({k / count}*x))"}
    time = {"end": end, "every": end / 2, "tolerance": 1e-7}
    run = crossdiff.simulate(case | {"initial": initial, "time": time})
    x = np.linspace(0, 2 * np.pi * count / k, 400)
    first, middle, last = (np.ptp(np.hypot(*run.sample(x, t).values())) for t in (0, end / 2, end))
    assert wave.stable is stable
    if stable:
        assert last < first / 10
    else:
        assert np.log(last / middle) / (end / 2) == pytest.approx(wave.eigenvalues[0].real, rel=0.1)


SWIFT_HOHENBERG = "0.2*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"


@slow
@pytest.mark.parametrize("k", [0.9, 1.06])
def test_bent_stripes_bear_out_the_zigzag_verdict(k):
    q, size, height = 0.1, 2 * np.pi / k, np.sqrt(4 / 3 * (0.2 - (1 - k**2) ** 2))
    case = on_line({"u": SWIFT_HOHENBERG}, {"u": f"{height}*cos({k}*x)"}, size, True)
    diffusion = crossdiff.travelling_wave(case).zigzag_diffusion
    # A coarser mesh would pin the stripes more than these slow bends can bear.
    domain = {"shape": "rectangle", "size": [size, np.pi / q], "periodic": ["x"]}
    domain |= {"cells": [10, 4], "degree": 4}
    initial = {"u": f"{height}*cos({k}*x + 0.02*cos({q}*y))"}
    time = {"end": 200, "every": 100}
    run = crossdiff.simulate(case | {"domain": domain, "initial": initial, "time": time})
    first, last = (
        np.ptp(run.sample([[size / 4, 0], [size / 4, np.pi / q]], t)["u"]) for t in (100, 200)
    )
    assert (diffusion < 0) == (k < 1)
    assert np.log(last / first) / 100 == pytest.approx(-diffusion * q**2 - q**4, rel=0.02)


@slow
def test_a_run_on_three_wavelengths_bears_out_an_instability_at_a_finite_wavelength():
    """The stripes feed w, whose own waves are three times as long."""
    own = "(u^2 - 0.11)*w - 20*(w/81 + 2/9*laplace(w) + laplace(laplace(w)))"
    equations, stripes = {"u": SWIFT_HOHENBERG, "w": own}, {"u": "0.5*cos(x)", "w": 0}
    wave = crossdiff.travelling_wave(on_line(equations, stripes, 2 * np.pi, True))
    assert (wave.stable, wave.stable_on_line, wave.instability) == (True, False, "bloch")
    for count in (1, 3):
        initial = stripes | {"w": f"1e-3*(1 + cos(x/{count}))"}
        case = on_line(equations, initial, 2 * np.pi * count, True, time={"end": 100})
        assert (crossdiff.simulate(case).series["w_max"][-1] > 2e-3) == (count == 3)


@slow
def test_klausmeiers_bands_form_from_noise_and_move_uphill_as_in_a_run():
    wave = crossdiff.travelling_wave("klausmeier")
    assert wave.kind == "train" and wave.stable and wave.speed > 0
    start = {"initial": {"from": wave.folder}, "time": {"end": 10}}
    run, x = crossdiff.simulate(crossdiff.load_case("klausmeier", start)), np.linspace(0, 60, 200)
    stored = crossdiff.open_result(wave.folder).sample(x)["n"]
    assert run.sample(x + 10 * wave.speed)["n"] == pytest.approx(stored, abs=0.01 * stored.max())


@slow
def test_a_pulse_on_a_long_ring_is_that_of_the_line():
    ring = crossdiff.travelling_wave(fitzhugh_nagumo(150, True, "v_eq + exp(-((x - 40)/6)^2)"))
    line = crossdiff.travelling_wave(fitzhugh_nagumo())
    assert (ring.kind, ring.stable) == ("pulse", True)
    assert ring.speed == pytest.approx(line.speed, rel=1e-4)


@slow
def test_a_kernel_acts_on_the_sidebands_as_the_operator_that_it_inverts():
    kinetics = "0.05*laplace(u) + u*(1.5 - u^2) - 3*{w}"
    start, size = {"u": "0.4*cos(2.4*x)"}, 4 * 2 * np.pi / 2.4
    kernel = {"K": "exp(-distance)/2"}
    by_kernel = on_line(
        {"u": kinetics.format(w="convolve(K, u)")}, start, size, True, kernels=kernel
    )
    local = on_line(
        {"u": kinetics.format(w="w")}, start, size, True, constraints={"w": "laplace(w) + u - w"}
    )
    first, second = map(crossdiff.travelling_wave, (by_kernel, local))
    assert first.eigenvalues == pytest.approx(second.eigenvalues, abs=2e-3)
    assert first.sideband_diffusion == pytest.approx(second.sideband_diffusion, rel=0.01)


@slow
def test_two_ranks_give_the_same_train(tmp_path):
    path = write_case(tmp_path, **lambda_omega(0.5, 3))
    found = cli_json("wave", path, "--out", tmp_path / "wave", ranks=2)
    assert found["speed"] == pytest.approx(-2.5) and found["stable_on_line"] is False
    growth = max(lambda_omega_growth(0.5, j / 6) for j in range(1, 6))
    assert found["eigenvalues"][0][0] == pytest.approx(growth, abs=1e-5)


@slow
def test_a_train_is_followed_with_its_speed():
    (branch,) = crossdiff.follow_branches(lambda_omega(0.3, 2), "w1", (0, 1.5), wave=True).branches
    w1, speeds = np.array([(p.value, p.speed) for p in branch.points]).T
    assert (w1.min(), w1.max()) == (0, 1.5)
    assert speeds == pytest.approx(-(2 - 0.91 * w1) / 0.3, rel=1e-5)


@slow
def test_the_balloon_of_lambda_omega_ends_at_kopell_and_howards_bound():
    balloon = crossdiff.busse_balloon(lambda_omega(0.3), "w1", (0, 2))
    assert len(balloon.rows) == 17 and not balloon.warnings
    for row in balloon.rows:
        ((low, high),) = row.stable
        assert low == row.exists[0] and row.exists[1] == pytest.approx(1, abs=2e-3)
        assert high == pytest.approx(kopell_howard(row.value), rel=2e-4)


@slow
def test_swift_hohenbergs_stripes_have_eckhauss_band_and_the_zigzag_edge(tmp_path):
    equations = {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"}
    case = on_line(equations, {"u": "0.3*cos(x)"}, 2 * np.pi, True, parameters={"r": 0.2})
    arguments = "--balloon", "--parameter", "r", "--range", -2.8, 0.4, "--out", tmp_path / "out"
    found = cli_json("continue", write_case(tmp_path, **case), *arguments, ranks=2)
    assert (tmp_path / "out/figures/balloon.png").exists()
    for row in found["rows"]:
        r, edges = row["value"], [e for e in found["edges"] if e["value"] == row["value"]]
        assert [e["kind"] for e in edges[1:-1]] == ["sideband", "zigzag", "sideband"]
        assert row["exists"] == pytest.approx(np.sqrt(1 + np.array([-1, 1]) * np.sqrt(r)), abs=1e-3)
        # Pomeau and Manneville's expansion, and Eckhaus's ratio, hold near the onset.
        assert edges[2]["wavenumber"] == pytest.approx(1 - r**2 / 1024, abs=3e-5)
        ratio = np.ptp(row["stable"][0]) / np.ptp(row["exists"])
        assert ratio == pytest.approx(1 / np.sqrt(3), abs=0.002 + 0.15 * r)
