"""The papers' models at their examples' parameters, and classical models, as case tables."""


def interval(size):
    return {"shape": "interval", "size": size}


def square(size):
    return {"shape": "rectangle", "size": [size, size]}


def changed(tables, **values):
    return tables | {"parameters": tables["parameters"] | values}


FARSHID_1 = {
    "model": "leslie-gower-bd",
    "parameters": {
        "r": 4,
        "e": 1.9,
        "c": 1.1,
        "a": 11,
        "k": 0.3,
        "b": 63,
        "m": 0.8,
        "d": 1.3,
        "alpha": 0.5,
        "mu": 103,
        "beta": 87,
    },
    "domain": square("16*pi"),
}
FARSHID_2 = changed(
    FARSHID_1, r=0.7, e=2.3, c=0.1, a=1.5, k=4, b=27, m=0.9, d=0.5, alpha=0.2, mu=90, beta=45
) | {"domain": square("32*pi")}
LI_WANG = {
    "model": "holling3-refuge",
    "parameters": {
        "m": 0.6,
        "s": 0.1,
        "theta": 0.09,
        "p": 0.0592,
        "d11": 0.2,
        "d12": 0.05,
        "d21": 0.7,
        "d22": 0.5,
    },
    "domain": interval(30),
}
MA_MENG = {
    "model": "fear-cannibalism",
    "parameters": {
        "r": 0.55,
        "k": 0.25,
        "b": 0.05,
        "beta": 0.5,
        "m": 0.25,
        "a": 0.8,
        "c": 0.65,
        "eta": 0.2,
        "d": 0.15,
        "d_u": 0.1,
        "d_v": 0.1,
        "d12": 0,
        "d21": 0,
    },
}
WANG_MA = {
    "model": "leslie-gower-cm",
    "parameters": {
        "a": 0.2,
        "b": 3,
        "c": 1,
        "d": 1.2,
        "e": 0.2,
        "m": 5,
        "s": 0.0555,
        "d1": 0.01,
        "d2": 0.5,
    },
    "domain": interval("pi"),
}
XU_FU = {
    "model": "bd-density-dependent",
    "parameters": {
        "a": 0.1,
        "b": 0.2,
        "m": 0.6,
        "s": 2,
        "q": 0.25,
        "delta": 0.1,
        "d1": 0.015,
        "d2": 0.75,
    },
    "domain": interval("pi"),
}
BRUSSELATOR = {"model": "brusselator", "parameters": {"a": 2, "b": 3, "d1": 1, "d2": "(2/0.9)^2"}}
KELLER_SEGEL = {"model": "keller-segel", "parameters": {"c": 5, "D": 2, "a": 0.5}}
BRATU = {
    "equations": {"u": "laplace(u) + lam*exp(u)"},
    "parameters": {"lam": 1},
    "domain": interval(1),
    "boundary": {"all": {"u": {"value": 0}}},
    "initial": {"u": 0},
}


DOMAINS = {
    "interval": {"shape": "interval", "size": 3, "cells": 3},
    "rectangle": {"shape": "rectangle", "size": [3, 2], "cells": 3},
    "box": {"shape": "box", "size": [3, 2, 1], "cells": 2},
    "sphere": {"shape": "sphere", "radius": 1, "cells": 6},
}
DECAY = {
    "equations": {"α": "-α", "prey": "0"},
    "initial": {"α": "1 + x", "prey": "x^2"},
    "time": {"end": 1, "every": 0.25},
}


LINE = {"domain": {"shape": "interval", "size": 1, "cells": 16}, "time": {"end": 2, "every": 0.1}}


RUNNABLE = XU_FU | {"initial": {"u": "u_eq + 0.01*cos(2*x)", "v": "v_eq"}, "time": {"end": 500}}


TURING_CLAIM = {"where": "Fig. 1", "behaviour": "turing", "expect": "confirmed"}


THRESHOLD_CLAIM = {
    "where": "Example 2",
    "of": "mode",
    "parameter": "d2",
    "range": [0.1, 0.4],
    "value": "d2",
    "printed": "0.31",
    "expect": "confirmed",
}


HEAT = {"equations": {"u": "laplace(u)"}, "initial": {"u": "2 + x"}, "time": {"end": 0.01}}
