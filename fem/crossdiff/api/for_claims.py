"""The public functions as the claims use them. Only those that need a mesh start MPI."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from crossdiff.api.analyze import analyze
from crossdiff.api.floquet import floquet
from crossdiff.api.scan import scan
from crossdiff.branches.diagram import Diagram
from crossdiff.case.case import Case
from crossdiff.claims.evidence import Commands, Evidence
from crossdiff.results.reading import Result


def _simulate(case: Case, folder: Path) -> Result:
    from crossdiff.api.simulate import simulate
    from crossdiff.runtime.ranks import THIS_RANK

    return simulate(case, folder, plots=False, progress=False, comm=THIS_RANK)


def _follow_branches(case: Case, name: str, ends: Sequence[float | str], folder: Path) -> Diagram:
    from crossdiff.api.follow_branches import follow_branches
    from crossdiff.runtime.ranks import THIS_RANK

    return follow_branches(case, name, ends, folder, plots=False, comm=THIS_RANK)


@contextlib.contextmanager
def gathering_evidence() -> Iterator[Evidence]:
    """Its runs are removed on leaving."""
    with tempfile.TemporaryDirectory() as folder:
        yield Evidence(Commands(analyze, floquet, scan, _simulate, _follow_branches), Path(folder))
