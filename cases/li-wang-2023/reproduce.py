"""Figures 1 to 3, and the long waves: mpirun -n 2 python cases/li-wang-2023/reproduce.py [FOLDER]."""

import sys
from pathlib import Path

import crossdiff

here = Path(__file__).parent
out = Path(sys.argv[1] if sys.argv[1:] else f"runs/{here.name}")

for path in sorted(here.glob("*.toml")):
    crossdiff.simulate(path, out / path.stem, overwrite=True)
    crossdiff.floquet(path, out / path.stem / "floquet")
