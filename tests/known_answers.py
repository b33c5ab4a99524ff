"""Problems with exact solutions, for the default mesh. `make bench-accuracy` tabulates them."""

from collections.abc import Callable
from dataclasses import dataclass

import basix
import meshio
import numpy as np
from scipy.special import erf

import crossdiff
from crossdiff.mesh.reference_cells import basis, lagrange, volume_factor
from crossdiff.results.reading import frame_at
from helpers import write_case

L_SHAPE_EIGENVALUE = 9.6397238440219  # Fox, Henrici & Moler (1967)


@dataclass(frozen=True)
class Known:
    """`exact` is a function of x, y, z and t. Without an `end`, the problem is steady."""

    equation: str
    domain: dict
    initial: object
    exact: Callable
    end: float | None = None
    held: str | None = None

    @property
    def exact_in_time(self):
        """The settings under which the error is that in space."""
        return {"time.tolerance": 1e-6} if self.end else {}

    def solve(self, folder, **settings):
        domain = dict(self.domain)
        if domain.get("mesh") == "L":
            domain["mesh"] = str(write_l_shape(folder))
        path = write_case(
            folder,
            equations={"u": self.equation},
            domain=domain,
            boundary=self.held and {"all": {"u": {"value": self.held}}},
            initial={"u": self.initial},
            time=self.end and {"end": self.end, "every": self.end / 4},
        )
        case, out = crossdiff.load_case(path, settings), folder / "out"
        solve = crossdiff.simulate if self.end else crossdiff.steady
        return crossdiff.open_result(solve(case, out, overwrite=True, plots=False).folder)

    def error(self, result):
        return max(true_error(result, self.exact, t) for t in result.times[bool(self.end) :])


def true_error(result, exact, t):
    """The relative L² error of the first species, by a fine Gauss rule on each stored cell."""
    squares = np.zeros(2)
    for patch, values in frame_at(result, t).pieces():
        order = 24 if patch.cell == "interval" else 2 * patch.degree + 4
        points, weights = basix.make_quadrature(basix.CellType[patch.cell], order)
        table = basis(lagrange(patch.cell, patch.degree), points)
        nodes = patch.points[patch.cells]
        weights = weights * volume_factor(table[1:].swapaxes(0, 1) @ nodes[:, None])
        places = np.pad(table[0] @ nodes, ((0, 0), (0, 0), (0, 3 - nodes.shape[2])))
        right = exact(*np.moveaxis(places, 2, 0), t)
        miss = values[patch.cells, 0] @ table[0].T - right
        squares += [(weights * miss**2).sum(), (weights * right**2).sum()]
    return float(np.sqrt(squares[0] / squares[1]))


def write_l_shape(folder, cells=4):
    """Three unit squares around the origin, without the one where x > 0 and y < 0."""
    line = np.linspace(-1, 1, 2 * cells + 1)
    points = np.array([(x, y) for x in line for y in line])
    n, triangles = len(line), []
    for i in range(n - 1):
        for j in range(n - 1):
            if i < cells or j >= cells:
                k = i * n + j
                triangles += [(k, k + n, k + n + 1), (k, k + n + 1, k + 1)]
    used, triangles = np.unique(triangles, return_inverse=True)
    meshio.write_points_cells(
        path := folder / "L.vtu", np.pad(points[used], ((0, 0), (0, 1))), [("triangle", triangles)]
    )
    return path


def _nagumo(distance, t, width):
    """With a = 1/4, and time in units of the reaction."""
    return 0.5 - 0.5 * np.tanh((distance / width - t / 8**0.5) / 8**0.5)


def _front(width, place):
    return f"0.5 - 0.5*tanh((({place})/{width} - t/sqrt(8))/sqrt(8))"


def _gaussian(squared, t, start, dimension):
    return (start / (start + t)) ** (dimension / 2) * np.exp(-squared / (4 * (start + t)))


def _barenblatt(squared, t, dimension):
    power = dimension / (dimension + 2)
    spread = power / (4 * dimension) * squared / (t + 1) ** (2 * power / dimension)
    return (t + 1) ** -power * np.maximum(0, 1 - spread)


def _line(size):
    return {"shape": "interval", "size": size}


SQUARE, CUBE = {"shape": "rectangle", "size": [1, 1]}, {"shape": "box", "size": [1, 1, 1]}
NAGUMO = "{}^2*laplace(u) + u*(1 - u)*(u - 0.25)"
KNOWN = {
    "1D heat from a step": Known(
        "laplace(u)",
        _line(1),
        "heaviside(0.37 - x)",
        lambda x, y, z, t: 0.5 + 0.5 * erf((0.37 - x) / np.sqrt(4 * t)),
        end=1e-4,
    ),
    "1D porous medium": Known(
        "laplace(u^2)",
        _line(30),
        "max(0, 1 - (x - 15)^2/12)",
        lambda x, y, z, t: _barenblatt((x - 15) ** 2, t, 1),
        end=26,
    ),
    "1D Nagumo front, width 1e-4": Known(
        NAGUMO.format(1e-4),
        _line(1),
        _front(1e-4, "x - 0.3"),
        lambda x, y, z, t: _nagumo(x - 0.3, t, 1e-4),
        end=100,
    ),
    "1D Burgers shock, viscosity 1e-3": Known(
        "1e-3*laplace(u) - div(u^2/2*grad(x))",
        _line(1),
        "0.5 - 0.5*tanh((x - 0.3)/4e-3)",
        lambda x, y, z, t: 0.5 - 0.5 * np.tanh((x - 0.3 - t / 2) / 4e-3),
        end=0.2,
        held="1 - x",
    ),
    "1D steady layer, Péclet 1e6": Known(
        "1e-6*laplace(u) - div(u*grad(x))",
        _line(1),
        "x",
        lambda x, y, z, t: np.exp((x - 1) / 1e-6),
        held="x",
    ),
    "1D steady spike, width 1e-3": Known(
        "1e-6*laplace(u) - u + u^2",
        _line(1),
        "1.4*sech(x/2e-3)^2",
        lambda x, y, z, t: 1.5 * (1 - np.tanh(x / 2e-3) ** 2),
    ),
    "2D Nagumo front, width 1e-3": Known(
        NAGUMO.format(1e-3),
        SQUARE,
        _front(1e-3, "x - 0.3"),
        lambda x, y, z, t: _nagumo(x - 0.3, t, 1e-3),
        end=80,
    ),
    "2D heat from a narrow spot": Known(
        "laplace(u)",
        SQUARE,
        "exp(-((x - 0.41)^2 + (y - 0.53)^2)/4e-5)",
        lambda x, y, z, t: _gaussian((x - 0.41) ** 2 + (y - 0.53) ** 2, t, 1e-5, 2),
        end=4e-4,
    ),
    "2D porous medium": Known(
        "laplace(u^2)",
        {"shape": "rectangle", "size": [8, 8]},
        "max(0, 1 - (x^2 + y^2)/16)",
        lambda x, y, z, t: _barenblatt(x**2 + y**2, t, 2),
        end=1,
    ),
    "disk, heat from a narrow spot": Known(
        "laplace(u)",
        {"shape": "disk", "radius": 1},
        "exp(-((x - 0.3)^2 + (y + 0.2)^2)/4e-4)",
        lambda x, y, z, t: _gaussian((x - 0.3) ** 2 + (y + 0.2) ** 2, t, 1e-4, 2),
        end=1e-3,
    ),
    "sphere, steady cap": Known(
        "laplace(u) - u + exp(300*(z - 1))*(1 + 600*z - 90000*(1 - z^2))",
        {"shape": "sphere", "radius": 1},
        0,
        lambda x, y, z, t: np.exp(300 * (z / np.sqrt(x**2 + y**2 + z**2) - 1)),
    ),
    "L-shaped mesh file, steady corner": Known(
        "laplace(u)",
        {"mesh": "L", "tolerance": 1e-3},
        0,
        lambda x, y, z, t: np.hypot(x, y) ** (2 / 3) * np.cos(2 / 3 * np.arctan2(-x - y, y - x)),
        held="(x^2 + y^2)^(1/3)*cos(2/3*atan2(-x - y, y - x))",
    ),
    "3D heat from a spot in a corner": Known(
        "laplace(u)",
        CUBE,
        "exp(-(x^2 + y^2 + z^2)/4e-3)",
        lambda x, y, z, t: _gaussian(x**2 + y**2 + z**2, t, 1e-3, 3),
        end=2e-3,
    ),
    "3D steady boundary layer": Known(
        "1e-4*laplace(u) - u",
        CUBE,
        0,
        lambda x, y, z, t: np.exp(-100 * z),
        held="exp(-100*z)",
    ),
}
