"""Figures 1 to 5: mpirun -n 2 python cases/wang-ma-2024/reproduce.py [FOLDER]."""

import sys
from pathlib import Path

import crossdiff

here = Path(__file__).parent
out = Path(sys.argv[1] if sys.argv[1:] else f"runs/{here.name}")

crossdiff.sweep(here / "example-2-5.toml", out=out / "figure-1", overwrite=True, point_plots=True)
for path in [*sorted(here.glob("example-3-*.toml")), here / "true-turing.toml"]:
    crossdiff.simulate(path, out / path.stem, overwrite=True)
    study = crossdiff.floquet if "3-5" in path.stem else crossdiff.analyze
    study(path, out / path.stem / study.__name__)
