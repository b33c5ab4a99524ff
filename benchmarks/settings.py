"""Each solver's settings: first its fastest that were found to meet the accuracy rule.

The others give the plot its lines. To try more, see work_precision.py.
"""

# The spectral script with these settings gives the solutions that errors are measured against.
REFERENCES = {
    "turing-square": {"n": 96, "step": 0.025},
    "turing-line": {"n": 512, "step": 0.025},
    "taxis-square": {"n": 96, "step": 0.02},
    "gray-scott-square": {"n": 128, "step": 0.5},
    "cahn-hilliard-square": {"n": 128, "step": 0.025},
}
LADDERS: dict[str, dict[str, list[dict[str, float]]]] = {
    "turing-square": {
        "crossdiff": [
            {"n": 15, "degree": 4, "rtol": 5e-2},
            {"n": 12, "degree": 4, "rtol": 1e-2},
            {"n": 20, "degree": 4, "rtol": 1e-3},
        ],
        "figures": [{"n": 15, "degree": 4, "rtol": 5e-2}],
        "spectral": [{"n": 32, "step": 0.25}, {"n": 32, "step": 0.4}, {"n": 48, "step": 0.15}],
        "scipy": [{"n": 130, "rtol": 1e-4}, {"n": 48, "rtol": 1e-3}],
        "pypde": [{"n": 120}],
        "dolfinx": [{"n": 32, "degree": 2, "step": 0.14, "rtol": 1e-2}],
    },
    "turing-line": {
        "crossdiff": [{"n": 64, "degree": 4, "rtol": 5e-2}, {"n": 128, "degree": 4, "rtol": 1e-4}],
        "spectral": [{"n": 160, "step": 0.3}, {"n": 256, "step": 0.1}],
        "scipy": [{"n": 512, "rtol": 1e-4}, {"n": 1024, "rtol": 1e-5}],
        "pypde": [{"n": 448}],
        "dolfinx": [{"n": 64, "degree": 4, "step": 0.15, "rtol": 1e-2}],
    },
    "taxis-square": {
        "crossdiff": [{"n": 21, "degree": 4, "rtol": 5e-2}],
        "spectral": [{"n": 60, "step": 0.2}, {"n": 56, "step": 0.2}],
        "dolfinx": [{"n": 32, "degree": 3, "step": 0.38}],
    },
    "turing-triangles": {
        "crossdiff": [{"n": 34, "degree": 2, "rtol": 4e-2}],
        "dolfinx": [{"n": 19, "degree": 3, "step": 0.136, "rtol": 1e-2}],
    },
    # py-pde would need many minutes to meet the rule on these two, so its times are lower bounds.
    "gray-scott-square": {
        "crossdiff": [{"n": 32, "degree": 4, "rtol": 2e-2}],
        "spectral": [{"n": 64, "step": 4}, {"n": 64, "step": 8}],
        "pypde": [{"n": 320}],
    },
    "cahn-hilliard-square": {
        "crossdiff": [{"n": 34, "degree": 4, "rtol": 5e-3}],
        "spectral": [{"n": 64, "step": 0.2}, {"n": 64, "step": 0.5}],
        "pypde": [{"n": 144}],
    },
}
