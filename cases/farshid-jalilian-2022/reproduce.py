"""Figures 1 to 5: mpirun -n 2 python cases/farshid-jalilian-2022/reproduce.py [FOLDER]."""

import sys
from pathlib import Path

import crossdiff

here = Path(__file__).parent
out = Path(sys.argv[1] if sys.argv[1:] else f"runs/{here.name}")

for name, second_start in (("figure-1", (1.18, 0.05, 1.4)), ("figure-3", (0.45, 0.2, 6))):
    path = here / f"{name}.toml"
    crossdiff.sweep(path, out=out / name, overwrite=True, point_plots=True)
    changes = dict(zip(("d", "initial.u", "initial.v"), second_start, strict=True))
    crossdiff.simulate(crossdiff.load_case(path, changes), out / f"{name}-outside", overwrite=True)
for name, figure in (("example-4-1", 2), ("figure-4", 4), ("example-4-2", 5)):
    crossdiff.simulate(here / f"{name}.toml", out / f"figure-{figure}", overwrite=True)
    crossdiff.analyze(here / f"{name}.toml", out / f"figure-{figure}" / "analysis")
