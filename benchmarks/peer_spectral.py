"""Cosine or Fourier transform, and ETDRK4: the limit for a rectangle. Settings: n modes an axis, step."""

import time
from functools import partial
from typing import Any

import numpy as np
from problems import arguments, cell_centres, sample_cell_centred, save
from scipy import fft

problem, settings = arguments()
n, axes = settings["n"], tuple(range(-problem.dimension, 0))
k = np.arange(n) * np.pi / problem.length
k2 = k**2 if problem.dimension == 1 else k[:, None] ** 2 + k**2
forward, backward = (partial(each, norm="ortho", axes=axes) for each in (fft.dctn, fft.idctn))
if problem.periodic:
    whole, half = (2 * np.pi * each(n, problem.length / n) for each in (fft.fftfreq, fft.rfftfreq))
    k2, forward, backward = whole[:, None] ** 2 + half**2, fft.rfft2, partial(fft.irfft2, s=(n, n))
constant = np.reshape(problem.diffusivities, (-1,) + (1,) * problem.dimension)
ones = np.ones(constant.shape)
# A part that vanishes is not transformed.
has_rest = not np.allclose(problem.potentials(*3 * ones), 3 * constant)
has_reaction = np.any(problem.kinetics(*3 * ones))
cosines = fft.dct(np.eye(n), norm="ortho", axis=0)
# The derivative, at the cell centres, of each cosine mode.
slopes = -np.sqrt(2 / n) * k * np.sin(np.outer((np.arange(n) + 0.5) * problem.length / n, k))


def nonlinear(modes: Any) -> Any:
    """All but the constant diffusion, which the method integrates exactly."""
    fields = backward(modes)
    rates = forward(problem.kinetics(*fields)) if has_reaction else 0
    if has_rest:
        rates = rates - k2 * forward(problem.potentials(*fields) - constant * fields)
    if problem.taxis:
        pull = problem.taxis(fields[0])
        rates[0] += slopes.T @ (pull * (slopes @ modes[1] @ cosines)) @ cosines.T
        rates[0] += cosines @ (pull * (cosines.T @ modes[1] @ slopes.T)) @ slopes
    return rates


def coefficients(h: float) -> list[Any]:
    """Kassam and Trefethen's contour means, which are free of cancellation."""
    linear = -h * (constant + problem.bending * k2) * k2
    z = linear[..., None] + np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)
    e = np.exp(z)
    weights = (
        (np.exp(z / 2) - 1) / z,
        (-4 - z + e * (4 - 3 * z + z * z)) / (z * z * z),
        2 * (2 + z + e * (z - 2)) / (z * z * z),
        (-4 - 3 * z - z * z + e * (4 - z)) / (z * z * z),
    )
    return [np.exp(linear), np.exp(linear / 2), *(h * w.mean(axis=-1).real for w in weights)]


started = time.process_time()
state = forward(problem.initial(*cell_centres(problem, n)))
samples, t = [], 0.0
for end in problem.times:
    steps = int(np.ceil((end - t) / settings["step"] - 1e-9))
    whole, half, q, f1, f2, f3 = coefficients((end - t) / steps)
    for _ in range(steps):
        first = nonlinear(state)
        a = half * state + q * first
        second = nonlinear(a)
        third = nonlinear(half * state + q * second)
        fourth = nonlinear(half * a + q * (2 * third - first))
        state = whole * state + f1 * first + f2 * (second + third) + f3 * fourth
    samples.append(backward(state[0]))
    t = end
seconds = time.process_time() - started
save([sample_cell_centred(problem, u) for u in samples], seconds)
