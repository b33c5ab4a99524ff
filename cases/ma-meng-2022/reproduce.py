"""Figures 1 to 12, with both b: mpirun -n 2 python cases/ma-meng-2022/reproduce.py [FOLDER]."""

import sys
from pathlib import Path

import crossdiff

here = Path(__file__).parent
out = Path(sys.argv[1] if sys.argv[1:] else f"runs/{here.name}")

for path in sorted(here.glob("*.toml")):
    case, folder, figure = crossdiff.load_case(path), out / path.stem, int(path.stem[7:9])
    if figure in (7, 8):
        crossdiff.simulate(case, folder, overwrite=True)
    else:
        crossdiff.sweep(case, out=folder, overwrite=True, point_plots=figure not in (2, 9, 11, 12))
    if figure == 2:
        for eta in (0.3, 0.7):
            crossdiff.analyze(crossdiff.load_case(case, {"eta": eta}), folder / f"eta-{eta}")
        crossdiff.scan(case, "d21", (0, 2), folder / "scan", second=("eta", (0.2, 0.8)))
    if figure == 11:
        crossdiff.scan(case, "eta", (0.01, 0.5), folder / "scan")
