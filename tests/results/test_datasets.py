"""Results as xarray's data, against exact solutions."""

import numpy as np
import pytest
import xarray

import crossdiff
from crossdiff import InputError
from crossdiff.results import datasets, vtk
from helpers import cli, write_case

HEAT = {
    "equations": {"u": "d*laplace(u)"},
    "parameters": {"d": 1},
    "domain": {"shape": "interval", "size": "pi", "cells": 6, "degree": 4},
    "initial": {"u": "cos(x)"},
    "time": {"end": 1, "every": 0.25, "tolerance": 1e-7},
}
PLANE = {"shape": "rectangle", "size": ["pi", "pi/2"], "cells": [5, 4], "degree": 4}
WAVY = HEAT | {"domain": PLANE, "initial": {"u": "cos(x)*cos(2*y)"}}
DISK = {"shape": "disk", "radius": 1, "cells": 6, "degree": 2}


def miss(found, exact):
    return float(np.abs(found - exact).max(skipna=False))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_box_has_its_axes_as_dimensions(tmp_path, ranks):
    path = write_case(
        tmp_path, **WAVY | {"domain": PLANE | {"periodic": ["y"], "size": ["pi", "pi"]}}
    )
    if ranks == 1:
        crossdiff.simulate(path, "run", plots=False)
    else:
        cli("run", path, "--out", "run", "--no-plots", ranks=ranks)
    data = crossdiff.open_result("run").to_xarray()
    assert dict(data.u.sizes) == {"t": 5, "x": 21, "y": 17} and list(data) == ["u"]
    assert miss(data.u, np.exp(-5 * data.t) * np.cos(data.x) * np.cos(2 * data.y)) < 1e-3
    assert data.u.sel(t=0.5, x=0, y=0) == pytest.approx(np.exp(-2.5), rel=1e-3)
    data.to_netcdf("run.nc", engine="scipy")
    assert xarray.load_dataset("run.nc", engine="scipy").identical(data)


def test_frames_on_different_meshes_share_their_places():
    spike = {
        "initial": {"u": "exp(-x^2/0.004)/sqrt(0.001)"},
        "time": {"end": 4, "save": [0.01, 0.3]},
    }
    result = crossdiff.simulate(HEAT | spike | {"domain": {"shape": "interval", "size": 30}})
    data = result.to_xarray()
    exact = np.exp(-(data.x**2) / (4 * (data.t + 0.001)))
    assert result.summary["meshes"] > 1 and data.u.dims == ("t", "x")
    assert miss(data.u * (data.t + 0.001) ** 0.5, exact) < 5e-3
    assert (data.x[[0, -1]] == [0, 30]).all() and data.sizes["x"] < 2 * result.summary[
        "most_unknowns"
    ]
    assert data.u[2].values == pytest.approx(result.sample(data.x.values, 0.3)["u"], abs=1e-12)


@pytest.mark.parametrize("domain", [HEAT["domain"], pytest.param(DISK, marks=pytest.mark.slow)])
def test_on_a_growing_domain_x_is_the_place_at_that_time(domain):
    tables = HEAT | {"domain": domain | {"growth": "1 + t"}, "parameters": {"d": 1e-12}}
    data = crossdiff.simulate(tables | {"initial": {"u": "2 + x"}}).to_xarray()
    dimension = 1 + (domain is DISK)
    assert data.x.dims == data.u.dims == ("t", "node" if domain is DISK else "x0")
    assert data.x[-1].max() == pytest.approx(2 * data.x[0].max())
    assert miss(data.u, (2 + data.x / (1 + data.t)) / (1 + data.t) ** dimension) < 1e-5


@pytest.mark.slow
def test_another_mesh_has_nodes_or_an_even_grid_and_its_data_start_a_run():
    tables = HEAT | {"domain": DISK, "initial": {"u": "x + 2*y"}, "time": {"end": 0.01}}
    result = crossdiff.simulate(tables)
    data, even = result.to_xarray(), result.to_xarray(grid=(9, 7))
    assert data.u.dims == ("t", "node") and data.sizes["node"] == result.unknowns
    assert miss(data.u[0], data.x + 2 * data.y) < 1e-8
    inside = np.hypot(even.x, even.y) < 1.01
    assert even.u.shape == (2, 9, 7) and (even.u[0].notnull() >= inside).all()
    assert (
        np.isnan(even.u[0, 0, 0])
        and miss((even.u[0] - even.x - 2 * even.y).where(inside, 0), 0) < 0.02
    )
    again = crossdiff.simulate(tables | {"initial": data.isel(t=0)}).to_xarray()
    assert miss(again.u[-1], data.u[-1]) < 0.01
    with pytest.raises(InputError, match="one for each of the 2 axes"):
        result.to_xarray(grid=(3, 3, 3))


def test_an_ode_has_only_times_and_its_species_may_be_called_x():
    turning = {
        "equations": {"x": "-y", "y": "x"},
        "initial": {"x": 1, "y": 0},
        "time": HEAT["time"],
    }
    data = crossdiff.simulate(turning).to_xarray()
    assert data.x.dims == ("t",) and miss(data.y, np.sin(data.t)) < 1e-5


def test_a_long_run_is_read_frame_by_frame_as_it_is_needed(monkeypatch):
    result, read, files = crossdiff.simulate(HEAT, "run", plots=False), vtk.read_piece, []
    monkeypatch.setattr(datasets, "EAGER_BYTES", 0)
    monkeypatch.setattr(
        vtk, "read_piece", lambda path, width: files.append(path.stem) or read(path, width)
    )
    data = result.to_xarray()
    assert repr(data) and not files
    assert data.u.isel(t=[3, 1], x=0).values == pytest.approx(np.exp([-0.75, -0.25]), rel=1e-5)
    assert sorted(files) == ["000001", "000003"]
    crossdiff.simulate(HEAT | {"initial": {"u": 7}}, "run", overwrite=True, plots=False)
    with pytest.raises(InputError, match="overwritten"):
        data.load()


def test_a_sweep_has_a_dimension_for_each_parameter_and_nan_where_it_has_nothing():
    tables = HEAT | {"parameters": {"d": 1, "L": 1}, "initial": {"u": "cos(pi*x/L)/sqrt(d)"}}
    tables["domain"] = HEAT["domain"] | {"size": "L"}
    data = crossdiff.sweep(tables, {"d": [-1, 0.5, 1], "L": [3, 4]}).to_xarray()
    assert data.u.dims == ("d", "L", "t", "x")
    assert data.status.values.tolist() == [["failed"] * 2] + [["completed"] * 2] * 2
    good = data.isel(d=[1, 2])
    k = np.pi / good.L
    exact = np.exp(-good.d * k**2 * good.t) * np.cos(k * good.x) / good.d**0.5
    assert miss((good.u - exact).where(good.x <= good.L, 0), 0) < 1e-4
    assert data.u[0].isnull().all() and data.u.sel(L=3, x=4).isnull().all()


@pytest.mark.slow
def test_steady_states_and_branches_have_their_fields():
    tables = HEAT | {"equations": {"u": "laplace(u) - u + d*cos(x)"}}
    state = crossdiff.steady(tables).to_xarray()
    assert state.u.dims == ("x",) and miss(state.u, np.cos(state.x) / 2) < 1e-5
    assert state.attrs["stable"] == 1
    diagram = crossdiff.follow_branches(tables, "d", (0.5, 2))
    for data in (diagram.to_xarray(), diagram.branches[0].to_xarray()):
        assert data.u.dims == ("point", "x") and (np.diff(data.d) > 0).all()
        assert miss(data.u, data.d * np.cos(data.x) / 2) < 1e-5
        assert miss(data.u_max, data.d / 2) < 1e-5 and data.stable.all() and not data.branch.any()
    data = crossdiff.open_result(diagram.branches[0].folder).to_xarray()
    assert miss(data.u, data.d * np.cos(data.x) / 2) < 1e-5


def test_a_frame_is_a_mesh_of_pyvista():
    mesh = crossdiff.simulate(WAVY).to_pyvista(time=0)
    x, y, _ = mesh.points.T
    assert mesh.area == pytest.approx(np.pi**2 / 2)
    assert mesh["u"] == pytest.approx(np.cos(x) * np.cos(2 * y), abs=1e-3)


@pytest.mark.slow
def test_data_and_figures_of_a_folder_start_no_mpi():
    crossdiff.simulate(HEAT, "run", plots=False)
    script = (
        "import sys, crossdiff; r = crossdiff.open_result('run'); r.to_xarray(); r._repr_html_()"
    )
    script += "; print('mpi4py.MPI' in sys.modules)"
    assert cli(program=("-c", script)).stdout == "False\n"
