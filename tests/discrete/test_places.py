"""Growing domains, regions by formula, and fields from files."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.special import i0, i1, k0, k1

import crossdiff
from helpers import cli_json, refusal, relative_error, scattered

GROWING = {
    "equations": {"u": "D*laplace(u) + k*u"},
    "parameters": {"D": 0.1, "k": 0.5},
    "domain": {"shape": "interval", "size": 1, "growth": "exp(t)"},
    "initial": {"u": "1 + cos(2*pi*x)"},
    "time": {"end": 1, "every": 0.5},
}


def assert_modes_are_diluted(result):
    for time in result.times:
        length, spread = np.exp(time), 0.1 * 4 * np.pi**2 * (1 - np.exp(-2 * time)) / 2
        places = np.linspace(0, length, 101)
        exact = (
            np.exp(0.5 * time)
            / length
            * (1 + np.exp(-spread) * np.cos(2 * np.pi * places / length))
        )
        assert result.sample(places, time)["u"] == pytest.approx(exact, abs=2e-4)
    assert result.series["u_total"] == pytest.approx(np.exp(0.5 * result.series["t"]), rel=1e-4)
    assert result.measure == pytest.approx(np.e)


def test_each_mode_of_a_growing_domain_has_its_exact_factor(run):
    assert_modes_are_diluted(result := run(GROWING))
    balance = result.summary["mass_balance"]["u"]
    assert [balance["change"], balance["supplied"]] == pytest.approx(
        [np.exp(0.5) - 1] * 2, rel=1e-4
    )
    assert not result.warnings


@pytest.mark.slow
def test_two_ranks_resume_a_growing_run(case_file):
    crossdiff.simulate(
        crossdiff.load_case(path := case_file(GROWING), {"time.end": 0.5}), "out", plots=False
    )
    cli_json("run", path, "--out", "out", "--resume", "--no-plots", ranks=2)
    assert_modes_are_diluted(crossdiff.open_result("out"))


@pytest.mark.slow
def test_a_growing_sphere_dilutes_by_its_area(run):
    domain = {"shape": "sphere", "radius": 1, "origin": [0, 0, 5], "growth": "1 + t"}
    result = run(GROWING, domain=domain, initial={"u": "1 + (z - 5)"})
    exact = np.exp(0.5) / 4 * (1 + np.exp(-0.1) * np.array([1, 0]))
    assert result.sample([[0, 0, 7], [2, 0, 5]])["u"] == pytest.approx(exact, rel=1e-3)


SQUARE = {"shape": "rectangle", "size": [2, 2], "origin": [-1, -1]}


def test_regions_have_the_areas_of_their_formulas_and_the_later_one_holds(run):
    result = run(
        equations={"u": "laplace(u) + s"},
        parameters={"a": 0, "s": "2*a"},
        domain=SQUARE,
        region={
            "half": {"where": "x^2 + y^2 < 1/4 and not y <= 0", "a": 0.5},
            "sides": {"where": "x > 0.75 or -1 <= x < -0.5", "s": 3},
            "quarter": {"where": "(x > 0) and 0 < y and x^2 + y^2 < 1/4", "a": 1},
        },
        initial={"u": "s"},
        time={"end": 0.1},
    )
    total = 3 * np.pi / 16 + 3 * 1.5
    assert result.series["u_total"][[0, -1]] == pytest.approx([total, 1.1 * total], rel=1e-3)


def test_the_flux_is_continuous_across_the_edge_of_a_region(case_file):
    path = case_file(
        equations={"u": "laplace(D*u)"},
        parameters={"D": 1},
        domain={"shape": "interval", "size": 1},
        region={"fast": {"where": "x > 0.3", "D": "5*D"}},
        boundary={"left": {"u": {"value": 0}}, "right": {"u": {"value": 1}}},
        initial={"u": "x"},
    )
    found = crossdiff.open_result(crossdiff.steady(path, "out", plots=False).folder).sample(
        [0.3, 0.65]
    )
    assert found["u"] == pytest.approx(np.array([0.3, 0.37]) / 0.44, rel=1e-8)


@pytest.mark.slow
def test_a_species_is_held_in_a_region_on_two_ranks(case_file):
    path = case_file(
        equations={"u": "laplace(u) - u"},
        domain={"shape": "interval", "size": 1},
        region={"source": {"where": "x < 0.3", "u": {"value": 1}}},
        initial={"u": 0},
        time={"end": 10},
    )
    assert not cli_json("run", path, "--out", "out", "--no-plots", ranks=2)["warnings"]
    places = np.linspace(0, 1, 101)
    exact = np.cosh(1 - np.maximum(places, 0.3)) / np.cosh(0.7)
    assert crossdiff.open_result("out").sample(places)["u"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
def test_the_estimate_covers_the_curved_edge_of_a_held_region(run):
    result = run(
        equations={"u": "laplace(u) - u"},
        domain={"shape": "disk", "radius": 1},
        region={"source": {"where": "x^2 + y^2 < 0.09", "u": {"value": 1}}},
        initial={"u": 1},
        time={"end": 10},
    )
    points = scattered([1.4, 1.4], 2000) - 0.7
    radii = np.append(np.maximum(np.hypot(*points.T), 0.3), 0.3)
    profile = k0(radii) * i1(1) + i0(radii) * k1(1)
    error = relative_error(result.sample(points)["u"], profile[:-1] / profile[-1])
    assert result.error_estimate / 4 < error < result.error_estimate < 1e-3


def test_a_held_region_between_the_nodes_is_found_or_refused(case_file):
    tables = {
        "equations": {"u": "laplace(u)"},
        "domain": {"shape": "interval", "size": 1},
        "region": {"spot": {"where": "abs(x - 0.3141) < 1e-5", "u": {"value": 1}}},
        "initial": {"u": 0},
        "time": {"end": 20},
    }
    assert crossdiff.simulate(case_file(tables)).series["u_min"][-1] == pytest.approx(1, rel=1e-4)
    with pytest.raises(crossdiff.InputError, match="no node of the mesh lies in this region"):
        crossdiff.simulate(case_file(tables, region={"far": {"where": "x > 2", "u": {"value": 1}}}))


def write_points(path, points, values, name="h"):
    header = ",".join([*"xyz"[: points.shape[1]], name])
    np.savetxt(path, np.column_stack([points, values]), delimiter=",", header=header, comments="")


@pytest.mark.slow
@pytest.mark.parametrize("on_a_grid", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_taxis_up_a_field_of_points_gives_boltzmanns_density_on_two_ranks(case_file, on_a_grid):
    points = np.indices((81, 81)).reshape(2, -1).T / 80
    points += (
        (not on_a_grid) * (points * (1 - points) > 0) * (scattered([0.006] * 2, 81**2) - 0.003)
    )
    write_points("habitat.csv", points, np.sin(3 * points[:, 0]) * points[:, 1], "quality")
    path = case_file(
        equations={"u": "laplace(u) - div(u*grad(h))"},
        fields={"h": "habitat.csv"},
        domain={"shape": "rectangle", "size": [1, 1]},
        boundary={"all": {"u": {"flux": 0}}},
        initial={"u": 1},
        time={"end": 3},
    )
    cli_json("run", path, "--out", "out", "--no-plots", ranks=2)
    where = scattered([1, 1])
    ratio = crossdiff.open_result("out").sample(where)["u"] / np.exp(
        np.sin(3 * where[:, 0]) * where[:, 1]
    )
    assert np.std(ratio) / np.mean(ratio) < 1e-3


@pytest.mark.parametrize("kind", ["png", "png of 16 bits", "tif", "tif with lzw"])
def test_an_image_is_stretched_over_the_box_with_its_top_row_at_the_top(case_file, kind):
    rows = np.array([[0.2, 0.4, 0.6], [0.8, 1.0, 0.0]])
    if kind == "png":
        Image.fromarray(np.rint(255 * rows).astype(np.uint8)).convert("RGB").save("map.png")
    elif kind == "png of 16 bits":
        Image.fromarray(np.rint(65535 * rows).astype(np.uint16)).save("map.png")
    elif kind == "tif":
        tifffile.imwrite("map.tif", rows)
    else:
        Image.fromarray(rows.astype(np.float32)).save("map.tif", compression="tiff_lzw")
    result = crossdiff.simulate(
        case_file(
            equations={"u": "K"},
            fields={"K": f"map.{kind[:3]}"},
            domain={
                "shape": "rectangle",
                "size": [3, 2],
                "origin": [1, -2],
                "cells": [6, 4],
                "degree": 1,
            },
            initial={"u": "2*K"},
            time={"end": 1},
        )
    )
    centres = [[x, y] for y in (-0.5, -1.5) for x in (1.5, 2.5, 3.5)]
    assert result.sample(centres)["u"] == pytest.approx(3 * rows.ravel(), abs=1e-6)
    assert result.series["u_mean"][-1] == pytest.approx(3 * rows.mean())


def test_gaps_in_a_geotiff_are_filled_with_a_warning_and_a_changed_file_stops_a_resumption(
    case_file,
):
    def write(level):
        rows = np.array([[level, -9999], [level, level]], np.float32)
        tifffile.imwrite("map.tif", rows, extratags=[(42113, "s", 0, "-9999", True)])

    write(7)
    path = case_file(
        equations={"u": "K"},
        fields={"K": "map.tif"},
        domain={"shape": "rectangle", "size": [1, 1], "cells": 2, "degree": 1},
        initial={"u": 0},
        time={"end": 1},
    )
    result = crossdiff.simulate(path, "out", plots=False)
    assert (
        result.series["u_min"][-1] == pytest.approx(7) and "25% of its pixels" in result.warnings[0]
    )
    later = crossdiff.load_case(path, {"time.end": 2})
    assert crossdiff.simulate(later, "out", resume=True, plots=False).series["u_min"][
        -1
    ] == pytest.approx(14)
    write(8)
    with pytest.raises(crossdiff.InputError, match=r"\[fields\]: this differs"):
        crossdiff.simulate(path, "out", resume=True)


def test_points_that_miss_one_ranks_part_of_the_domain_are_refused(case_file):
    write_points("short.csv", np.linspace(0, 0.7, 50)[:, None], np.ones(50))
    path = case_file(
        equations={"u": "laplace(u) + h"},
        fields={"h": "short.csv"},
        domain={"shape": "interval", "size": 1},
        initial={"u": 0},
        time={"end": 1},
    )
    assert "[fields] h: the points do not cover" in refusal("run", path, ranks=2)
