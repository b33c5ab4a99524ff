"""Cases with travelling waves whose answers are known."""

import numpy as np

STEP = "heaviside(15 - x)"


def on_line(equations, initial, size=60, periodic=False, **tables):
    domain = {"shape": "interval", "size": size, "periodic": periodic}
    return {"equations": equations, "initial": initial, "domain": domain} | tables


def nagumo(a=0.25, initial=STEP, **tables):
    equations = {"u": "laplace(u) + u*(1 - u)*(u - a)"}
    return on_line(equations, {"u": initial}, parameters={"a": a}, **tables)


def fisher(a=0.0, initial=STEP):
    """Pulled at the speed 2 up to a = 2, and beyond that pushed at √(2/a) + √(a/2)."""
    equations = {"u": "laplace(u) + r*u*(1 - u)*(1 + a*u)"}
    return on_line(equations, {"u": initial}, parameters={"a": a, "r": 1})


def lambda_omega(k, count=1, w1=1.0):
    """`count` wavelengths of the train with R² = 1 - k², from the wrong amplitude."""
    equations = {
        "u": "laplace(u) + (1 - u^2 - v^2)*u - (2 - w1*(u^2 + v^2))*v",
        "v": "laplace(v) + (1 - u^2 - v^2)*v + (2 - w1*(u^2 + v^2))*u",
    }
    initial = {"u": f"0.5*cos({k}*x)", "v": f"0.5*sin({k}*x)"}
    return on_line(equations, initial, 2 * np.pi * count / k, True, parameters={"w1": w1})


def lambda_omega_growth(k, q, w1=1.0):
    """Of the disturbance exp(i q x) of the amplitude and the phase."""
    r2 = 1 - k**2
    matrix = [[-2 * r2 - q**2, -2j * k * q], [2j * k * q - 2 * w1 * r2, -(q**2)]]
    return np.linalg.eigvals(matrix).real.max()


def fitzhugh_nagumo(size=200, periodic=False, v="v_eq"):
    return {
        "model": "fitzhugh-nagumo",
        "parameters": {"I": 0, "eps": 0.08, "a": 0.7, "b": 0.8, "D": 0},
        "domain": {"shape": "interval", "size": size, "periodic": periodic},
        "initial": {"u": "u_eq + 2.5*exp(-((x - 50)/5)^2)", "v": v},
    }
