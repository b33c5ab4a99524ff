"""Figures 1 and 2, and the branches: mpirun -n 2 python cases/xu-fu-2019/reproduce.py [FOLDER]."""

import sys
from pathlib import Path

import crossdiff

here = Path(__file__).parent
out = Path(sys.argv[1] if sys.argv[1:] else f"runs/{here.name}")

crossdiff.sweep(here / "example-2.toml", out=out / "figure-1", overwrite=True, point_plots=True)
crossdiff.simulate(here / "cold-spots.toml", out / "figure-2a", overwrite=True)
crossdiff.simulate(here / "spots-and-stripes.toml", out / "figure-2b", overwrite=True)
crossdiff.follow_branches(
    here / "branches.toml", "d2", (0.2, 1.5), out / "branches", overwrite=True
)
