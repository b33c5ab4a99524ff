"""Models whose periodic orbits are known."""

import numpy as np

import crossdiff

LAMBDA_OMEGA = {
    "p": "laplace(p) + (m - s)*p - (2 - w*s)*q",
    "q": "laplace(q) + (m - s)*q + (2 - w*s)*p",
}


def ode(equations, initial, **parameters):
    tables = {"equations": equations, "parameters": parameters, "initial": initial}
    return crossdiff.load_case(tables | {"signed": True})


def van_der_pol(mu, start=2):
    return ode({"p": "q", "q": "mu*(1 - p^2)*q - p"}, {"p": start, "q": 0}, mu=mu)


def rossler(c):
    equations = {"p": "-q - r", "q": "p + 0.2*q", "r": "0.2 + r*(p - c)"}
    return ode(equations, {"p": 0.02, "q": -0.1, "r": 0.1}, c=c)


def bautin(m, size=0):
    """r' = r (m + r² - r⁴), with the period 2π."""
    rate = "(m + (p^2 + q^2) - (p^2 + q^2)^2)"
    return ode({"p": f"p*{rate} - q", "q": f"q*{rate} + p"}, {"p": size, "q": 0}, m=m)


def lambda_omega(domain, initial, m=1.0, w=0.5, **tables):
    return crossdiff.load_case(
        {
            "equations": LAMBDA_OMEGA,
            "definitions": {"s": "p^2 + q^2"},
            "parameters": {"m": m, "w": w},
            "domain": domain,
            "initial": initial,
            "signed": True,
        }
        | tables
    )


def train(k, waves=1, w=0.5):
    domain = {"shape": "interval", "size": 2 * np.pi * waves / k, "periodic": True}
    size = np.sqrt(1 - k * k)
    return lambda_omega(domain, {"p": f"{size}*cos({k}*x)", "q": f"{size}*sin({k}*x)"}, w=w)


def train_exponents(k, length, w=0.5):
    """The growth rates of a train's side bands on a ring, in descending order."""
    square, rates = 1 - k * k, []
    for q in 2 * np.pi / length * np.arange(-30, 31):
        matrix = [[-2 * square - q * q, -2j * k * q], [2j * k * q - 2 * w * square, -q * q]]
        rates += np.linalg.eigvals(matrix).real.tolist()
    return np.sort(rates)[::-1]


def brusselator(length):
    return crossdiff.load_case(
        {
            "equations": {
                "u": "0.008/l^2*laplace(u) + 2 - 6.45*u + u^2*v",
                "v": "0.004/l^2*laplace(v) + 5.45*u - u^2*v",
            },
            "parameters": {"l": length},
            "domain": {"shape": "interval", "size": 1},
            "boundary": {"all": {"u": {"value": 2}, "v": {"value": 2.725}}},
            "initial": {"u": "2 + 0.1*sin(pi*x)", "v": 2.725},
        }
    )


def free(orbit):
    """The multipliers that nothing forces to be 1."""
    return np.array(
        [m for m, cause in zip(orbit.multipliers, orbit.neutral, strict=True) if not cause]
    )
