"""The benchmark problems, for the peers. The same formulas serve NumPy arrays and UFL.

A peer is run as `python PEER.py PROBLEM OUT.npz NAME=VALUE...`.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

type Pair = tuple[Any, ...]


@dataclass(frozen=True)
class Problem:
    """u_t = ΔP₁ - div(taxis(u) ∇v) - bending Δ²u + f₁ and v_t = ΔP₂ + f₂ on (0, length)^dimension.

    There may be no v.
    """

    dimension: int
    length: float
    times: tuple[float, ...]
    initial: Callable[..., Pair]
    potentials: Callable[..., Pair]
    kinetics: Callable[..., Pair]
    diffusivities: tuple[float, ...]
    """Constants near ∂P/∂u, for a method that treats a linear part exactly."""
    taxis: Callable[[Any], Any] | None = None
    bending: float = 0.0
    periodic: bool = False
    texts: tuple[str, ...] = ()
    """The equations, for a peer that parses them."""

    def line(self) -> Any:
        """The samples lie on the grid of these coordinates."""
        return np.linspace(0, self.length, 33 if self.dimension == 2 else 257)

    def points(self) -> Any:
        grid = np.meshgrid(*[self.line()] * self.dimension, indexing="ij")
        return np.stack(grid, axis=-1).reshape(-1, self.dimension)


def _leslie_gower(dimension: int, length: float, initial: Callable[..., Pair]) -> Problem:
    return Problem(
        dimension,
        length,
        (5, 20, 200),
        initial,
        lambda u, v: ((1 + 0.5 * v) * u, (103 + 1 / (1 + 87 * u)) * v),
        lambda u, v: (
            4 * u * (1 - u / 0.3) - 11 * u * v / (0.8 + 63 * u + 1.1 * v),
            1.3 * v * (1 - 1.9 * v / (0.8 + 63 * u)),
        ),
        (2.0, 103.3),
        texts=(
            "laplace((1 + 0.5*v)*u) + 4*u*(1 - u/0.3) - 11*u*v/(0.8 + 63*u + 1.1*v)",
            "laplace((103 + 1/(1 + 87*u))*v) + 1.3*v*(1 - 1.9*v/(0.8 + 63*u))",
        ),
    )


def _four_modes(x: Any, y: Any, length: float) -> Any:
    modes = ((3, 4, 1), (5, 1, 0.8), (2, 6, -0.6), (7, 3, 0.4))
    return sum(
        a * np.cos(i * np.pi * x / length) * np.cos(j * np.pi * y / length) for i, j, a in modes
    )


def _five_waves(x: Any, y: Any) -> Any:
    waves = ((3, 4, 1, 0), (5, -1, 0.8, 1), (2, 6, -0.6, 2), (7, 3, 0.4, 3), (-4, 4, 0.7, 4))
    return sum(a * np.cos(np.pi * (i * x + j * y) / 25 + phase) for i, j, a, phase in waves)


PROBLEMS = {
    "turing-square": _leslie_gower(
        2,
        16 * np.pi,
        lambda x, y: (0.025 * (1 + 0.05 * _four_modes(x, y, 16 * np.pi)), 1.25 + 0 * x),
    ),
    "turing-line": _leslie_gower(
        1,
        64 * np.pi,
        lambda x: (
            0.025 * (1 + 0.05 * (np.cos(19 * x / 64) + 0.6 * np.cos(26 * x / 64))),
            1.25 + 0 * x,
        ),
    ),
    "taxis-square": Problem(
        2,
        20,
        (5, 15, 40),
        lambda x, y: (1 + 0.05 * _four_modes(x, y, 20), 1 + 0 * x),
        lambda u, v: (u, v),
        lambda u, v: (u * (1 - u), u - v),
        (1.0, 1.0),
        lambda u: 10 * u / (1 + u * u),
    ),
    "gray-scott-square": Problem(
        2,
        64,
        (200, 1000, 3000),
        lambda x, y: (
            1 - 0.5 * np.exp(-((x - 28) ** 2 + (y - 30) ** 2) / 30),
            0.3 * np.exp(-((x - 30) ** 2 + (y - 33) ** 2) / 30),
        ),
        lambda u, v: (0.2 * u, 0.1 * v),
        lambda u, v: (0.037 * (1 - u) - u * v * v, (u * v - 0.097) * v),
        (0.2, 0.1),
        periodic=True,
        texts=("0.2*laplace(u) - u*v**2 + 0.037*(1 - u)", "0.1*laplace(v) + u*v**2 - 0.097*v"),
    ),
    "cahn-hilliard-square": Problem(
        2,
        50,
        (10, 50, 200),
        lambda x, y: (0.05 * _five_waves(x, y),),
        lambda u: (u * u * u - u,),
        lambda u: (0,),
        (1.0,),
        bending=1.0,
        periodic=True,
        texts=("laplace(u**3 - u - laplace(u))",),
    ),
}
PROBLEMS["turing-triangles"] = PROBLEMS["turing-square"]


def arguments() -> tuple[Problem, dict[str, Any]]:
    settings = dict(entry.split("=") for entry in sys.argv[3:])
    numbers = {
        k: v if k == "mesh" else int(v) if v.isdigit() else float(v) for k, v in settings.items()
    }
    return PROBLEMS[sys.argv[1]], numbers


def save(samples: list[Any], seconds: float) -> None:
    """u at the points, for each time; and the processor seconds spent stepping."""
    np.savez(sys.argv[2], u=np.reshape(samples, (len(samples), -1)), seconds=seconds)


def cell_centres(problem: Problem, n: int) -> Any:
    return np.meshgrid(
        *[(np.arange(n) + 0.5) * problem.length / n] * problem.dimension, indexing="ij"
    )


def sample_cell_centred(problem: Problem, field: Any) -> Any:
    """Cosine or Fourier interpolation, which adds no error of its own."""
    n = len(field)
    centres = (np.arange(n) + 0.5) * problem.length / n
    if problem.periodic:
        modes = 2 * np.pi * np.fft.fftfreq(n, problem.length / n)
        matrix = np.cos((problem.line()[:, None] - centres)[..., None] * modes).mean(axis=-1)
    else:
        modes = np.arange(n) * np.pi / problem.length
        analysis = np.cos(np.outer(modes, centres)) * 2 / n
        analysis[0] /= 2
        matrix = np.cos(np.outer(problem.line(), modes)) @ analysis
    return matrix @ field if problem.dimension == 1 else matrix @ field @ matrix.T
