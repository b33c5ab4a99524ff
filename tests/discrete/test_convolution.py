"""Sums over space on a mesh, against quadrature, closed forms and differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import crossdiff
from crossdiff.discrete.problem import discretize
from crossdiff.linear.nonlocal_jacobian import with_nonlocal_part
from crossdiff.mesh.mesh_data import Layout
from crossdiff.runtime.libraries import MPI
from helpers import ROOT, relative_error, write_case

KERNELS = {
    "top hat": ("heaviside(0.5 - distance)", np.ones_like, 0.5),
    "cusp": ("exp(-distance/0.3)", lambda r: np.exp(-r / 0.3), np.inf),
    "growing": ("1 + distance", lambda r: 1 + r, np.inf),
}
LINE = {"shape": "interval", "size": 4, "cells": 16, "degree": 4}
RECTANGLE = {"shape": "rectangle", "size": [4, 3], "cells": [12, 9], "degree": 4}
DISK = {"shape": "disk", "radius": 2, "cells": 12, "degree": 3}


def system_of(domain, kernel, equation="laplace(u) - convolve(K, u)", layout=None, **tables):
    case = crossdiff.load_case(
        write_case(".", equations={"u": equation}, kernels={"K": kernel}, domain=domain, **tables)
    )
    return discretize(case, case.domain, MPI.COMM_SELF, layout)


def convolved(system, f):
    points = system.space.points
    return points, system.inputs.sums.maps[0](f(points))


def data(points):
    return 2 + np.cos(2 * points[..., 0]) + np.sin(points[..., 1])


@pytest.mark.parametrize(
    ("text", "kernel", "reach"),
    [
        *KERNELS.values(),
        ("exp(-distance/0.002)", lambda r: np.exp(-r / 0.002), 0.06),
        ("distance^-0.5", lambda r: r**-0.5, np.inf),
    ],
)
def test_on_an_interval_against_quadrature(text, kernel, reach):
    points, found = convolved(system_of(LINE, text), data)

    def side(x, sign, room):
        def integrand(root):
            return 2 * root * kernel(root**2) * (2 + np.cos(2 * (x + sign * root**2)))

        return integrate.quad(integrand, 0, min(max(room, 0), reach) ** 0.5)[0] if room > 0 else 0

    exact = [side(x, -1, x) + side(x, 1, 4 - x) for x in points[:, 0]]
    assert relative_error(found, exact) < (1e-4 if "^" not in text else 1e-3)


def to_the_sides(x, ways):
    return np.maximum((np.array([4, 3]) - x) / ways, -x / ways).min(axis=1)


def to_the_circle(x, ways):
    return np.sqrt(np.maximum((ways @ x) ** 2 + 4 - x @ x, 0)) - ways @ x


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("domain", "room"), [(RECTANGLE, to_the_sides), (DISK, to_the_circle)])
def test_in_the_plane_against_quadrature_along_rays(domain, room, name):
    text, kernel, reach = KERNELS[name]
    points, found = convolved(system_of(domain, text), data)
    angles = (np.arange(1000) + 0.5) * 2 * np.pi / 1000
    ways, (places, weights) = np.c_[np.cos(angles), np.sin(angles)], special.roots_sh_legendre(24)
    exact = []
    for x in points[::31, :2]:
        r = (ends := np.clip(room(x, ways), 0, reach)[:, None]) * places
        values = kernel(r) * r * data(x + r[..., None] * ways[:, None]) * ends
        exact.append(2 * np.pi * (values @ weights).mean())
    assert relative_error(found[::31], exact) < 2e-4


@pytest.mark.parametrize(
    "name", ["cusp", *(pytest.param(n, marks=pytest.mark.slow) for n in ("top hat", "growing"))]
)
def test_on_a_sphere_each_harmonic_has_its_funk_hecke_factor(name):
    text, kernel, reach = KERNELS[name]
    system = system_of({"shape": "sphere", "radius": 1, "cells": 8, "degree": 3}, text)
    r, weights = (min(reach, 2) * each for each in special.roots_sh_legendre(40))
    level, wave = (
        2 * np.pi * weights @ (r * kernel(r) * special.eval_legendre(n, 1 - r**2 / 2))
        for n in (0, 2)
    )
    points, found = convolved(system, lambda p: p[:, 0] * p[:, 1])
    assert np.sqrt(np.mean((found - wave * points[:, 0] * points[:, 1]) ** 2)) < 1e-4 * level
    assert convolved(system, lambda p: np.ones(len(p)))[1] == pytest.approx(level, rel=1e-12)


@pytest.mark.slow
def test_in_a_box_a_wave_has_the_factor_of_the_ball():
    domain = {"shape": "box", "size": ["pi"] * 3, "cells": 5, "degree": 4, "periodic": ["z"]}
    system = system_of(domain, "heaviside(1 - distance)", 'convolve(K, u, "reflect")')
    points, found = convolved(system, lambda p: np.cos(p * [1, 2, 2]).prod(axis=1))
    factor = 4 * np.pi * special.spherical_jn(1, 3) / 3
    assert relative_error(found, factor * np.cos(points * [1, 2, 2]).prod(axis=1)) < 2e-4


@settings(max_examples=12)
@given(st.floats(-3, 1.5), st.booleans(), st.booleans(), st.integers(0, 100))
def test_on_graded_cells_waves_get_the_transform_and_levels_stay_level(power, wraps, is_hat, seed):
    """The kernel is from far narrower than a cell to far wider than the domain."""
    width, cuts = 10**power, np.random.default_rng(seed).uniform(0.3, 1, 24).cumsum()
    system = system_of(
        LINE | {"size": "2*pi", "periodic": wraps},
        f"heaviside({width} - distance)" if is_hat else f"exp(-distance/{width})",
        'laplace(u) - convolve(K, u, "reflect")',
        Layout(grid=(np.append(0, 2 * np.pi * cuts / cuts[-1]),)),
    )
    factor = np.sin(2 * width) if is_hat else 2 * width / (1 + 4 * width**2)
    points, found = convolved(system, lambda p: np.cos(2 * p[:, 0]))
    assert found == pytest.approx(factor * np.cos(2 * points[:, 0]), abs=4e-5 * width)
    assert convolved(system, lambda p: np.ones(len(p)))[1] == pytest.approx(2 * width, rel=1e-13)
    assert convolved(system, lambda p: 1.0 * (p[:, 0] < 1))[1].min() >= 0


def test_a_kernel_follows_its_parameter_smoothly():
    system = system_of(LINE | {"periodic": True}, "heaviside(l - distance)", parameters={"l": 0.3})
    values = []
    for width in (0.3, 0.3 + 1e-7, 1.7):
        system.set_parameters(system.parameters.changed({"l": width}))
        points, found = convolved(system, lambda p: np.cos(np.pi * p[:, 0]))
        wave = np.cos(np.pi * points[:, 0])
        assert found == pytest.approx(2 * np.sin(np.pi * width) / np.pi * wave, abs=1e-5)
        values.append(found)
    assert (values[1] - values[0]) / 1e-7 == pytest.approx(2 * np.cos(0.3 * np.pi) * wave, abs=1e-4)


@pytest.mark.parametrize(
    ("domain", "transport"),
    [
        (RECTANGLE, "laplace(u)"),
        pytest.param(DISK, "div(u*grad(convolve(K, u)))", marks=pytest.mark.slow),
    ],
)
def test_the_jacobian_and_its_transpose_are_those_of_the_residual(domain, transport):
    equation = f"{transport} + u*convolve(K, x*u^2 + mean(u^3)*u) + integral(sin(u))"
    system = system_of(domain, KERNELS["cusp"][0], equation)
    u, x, y = np.random.default_rng(0).uniform(1, 2, (3, system.unknowns))
    ends, image, back = (system.vector(), system.vector()), system.vector(), system.vector()
    for sign, out in zip((1, -1), ends, strict=True):
        system.residual(0.0, system.vector(u + sign * 1e-5 * x), None, out)
    system.jacobian(0.0, system.vector(u), 0.0, local := system.matrix())
    system.inputs.linearize(0.0, system.vector(u))
    whole = with_nonlocal_part(system, local)
    whole.mult(system.vector(x), image)
    whole.multTranspose(system.vector(y), back)
    slopes, products = ((ends[0] - ends[1]).array / 2e-5, image.array)
    for field in range(system.width):
        assert relative_error(products[field :: system.width], slopes[field :: system.width]) < 1e-7
    assert back.array @ x == pytest.approx(image.array @ y, rel=1e-11)


@pytest.mark.parametrize(
    ("domain", "kernel", "mode", "message"),
    [
        (DISK, "exp(-distance)", ', "reflect"', "mirrors f in the sides"),
        (LINE | {"periodic": True}, "1/(1 + distance)", "", "not integrable over long"),
        (LINE, "1/distance", "", "not integrable at distance 0"),
    ],
)
def test_what_has_no_meaning_is_refused(domain, kernel, mode, message):
    with pytest.raises(crossdiff.InputError, match=message):
        convolved(system_of(domain, kernel, f"laplace(u) - convolve(K, u{mode})"), data)


@pytest.mark.slow
def test_an_integral_takes_each_region_of_a_mesh_with_its_own_parameters():
    domain = {"mesh": str(ROOT / "meshes/lake.msh"), "degree": 2}
    tables = {"parameters": {"a": 1}, "region": {"refuge": {"a": 5}}}
    system = system_of(domain, "exp(-distance)", "laplace(u) + integral(a*u)", **tables)
    (found,) = system.inputs.sums.values(0.0, np.ones((system.space.owned, 2)))
    areas = system.space.geometry.volumes
    assert found == pytest.approx(areas.sum() + 4 * areas[system.region_cells["refuge"]].sum())


@pytest.mark.slow
def test_a_periodic_mesh_file_wraps():
    torus = ROOT / "tests/data/gmsh/periodic/torus.msh"
    system = system_of({"mesh": str(torus), "degree": 4, "periodic": True}, "exp(-9*distance^2)")
    points, found = convolved(system, lambda p: 1 + np.sin(np.pi * p[:, 0]))
    exact = np.pi / 9 * (1 + np.exp(-(np.pi**2) / 36) * np.sin(np.pi * points[:, 0]))
    assert relative_error(found, exact) < 1e-4
