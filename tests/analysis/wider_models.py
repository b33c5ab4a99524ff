"""Models with drift, fourth order, constraints, conserved masses and signed species."""

from models import interval


def ring(size):
    return interval(size) | {"periodic": True}


def torus(*size):
    return {"shape": "rectangle", "size": list(size), "periodic": True}


SWIFT_HOHENBERG = {
    "equations": {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) + q*u^2 - u^3"},
    "parameters": {"r": 0.25, "q": 0},
}
CAHN_HILLIARD = {
    "equations": {"u": "laplace(u^3 - u - e^2*laplace(u))"},
    "parameters": {"e": 0.1, "m": -0.2},
    "domain": interval(1),
    "initial": {"u": "m + 0.01*noise()"},
}
KURAMOTO_SIVASHINSKY = {
    "equations": {"u": "-laplace(u) - nu*laplace(laplace(u)) - u*dx(u)"},
    "parameters": {"nu": 0.1},
    "domain": ring("2*pi"),
    "initial": {"u": "0.1*sin(x)"},
}
MINIMAL_KELLER_SEGEL = {
    "equations": {"u": "laplace(u) - chi*div(u*grad(c))"},
    "constraints": {"c": "laplace(c) - c + u"},
    "parameters": {"chi": 1},
    "domain": interval(3),
    "initial": {"u": "2 + 0.1*cos(pi*x/3)"},
}
KLAUSMEIER = {
    "equations": {"w": "a - w - w*n^2 + v*dx(w)", "n": "w*n^2 - m*n + laplace(n)"},
    "parameters": {"a": 2, "m": 0.45, "v": 182.5},
    "domain": ring(100),
    "equilibrium": {"n": 4},
}
SIRS = {
    "equations": {
        "S": "laplace(S) - b*S*I + R/2",
        "I": "laplace(I) + b*S*I - I",
        "R": "laplace(R) + I - R/2",
    },
    "parameters": {"b": 2},
    "domain": interval(2),
    "initial": {"S": "0.9", "I": "0.1*x", "R": 0},
}
FITZHUGH_NAGUMO = {
    "equations": {"v": "laplace(v) + v - v^3/3 - w + I", "w": "0.08*(v + 0.7 - 0.8*w)"},
    "parameters": {"I": 0},
}
