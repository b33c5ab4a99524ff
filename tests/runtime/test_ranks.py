"""A run on several ranks."""

import pytest

import crossdiff
from helpers import SCHNAKENBERG, cli, relative_error, scattered, script

RANK_CASES = {
    "rectangle": {},
    "flux and value": {
        "boundary": {"left": {"u": {"value": 1}}, "right": {"v": {"flux": "-0.1*v"}}}
    },
    "box": {"domain": {"shape": "box", "size": [6, 5, 4], "cells": [5, 4, 3]}},
    "general": {"solver": {"path": "general"}, "boundary": {"top": {"v": {"flux": "-0.1*v"}}}},
    "multigrid": {
        "domain": {"shape": "disk", "radius": 6, "cells": 10},
        "solver": {"linear": "krylov"},
    },
    "one cell": {"domain": {"shape": "interval", "size": 4, "cells": 1, "degree": 4}},
    "one cell, general": {
        "domain": {"shape": "rectangle", "size": [4, 4], "cells": 1},
        "solver": {"path": "general", "linear": "krylov"},
    },
    "ode": {"domain": None, "initial": {"u": 2, "v": 1}},
}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [(name, 2) for name in RANK_CASES]
    + [
        pytest.param(*each, marks=pytest.mark.slow)
        for each in (("rectangle", 3), ("box", 4), ("one cell", 3))
    ],
)
def test_results_do_not_depend_on_the_number_of_ranks(case_file, name, ranks):
    # More ranks than cores wait for each other's time slices, so those runs are kept short.
    path = case_file(SCHNAKENBERG | RANK_CASES[name], time={"end": 1 if ranks == 2 else 0.002})
    serial = crossdiff.simulate(path)
    cli("run", path, "--out", "parallel", "--no-plots", ranks=ranks)
    parallel = crossdiff.open_result("parallel")
    points = scattered([4] * max(1, serial.summary["axes"]))
    assert parallel.measure == pytest.approx(serial.measure, rel=1e-12)
    assert relative_error(parallel.sample(points, 0)["u"], serial.sample(points, 0)["u"]) < 1e-9
    assert relative_error(parallel.sample(points)["u"], serial.sample(points)["u"]) < 1e-4


def test_a_run_leaves_the_messages_of_a_script_alone(case_file):
    code = f"""
import crossdiff
from crossdiff.runtime.libraries import MPI
comm, note = MPI.COMM_WORLD.Dup(), bytearray(2)
waiting = comm.Irecv(note, tag=0)
status = crossdiff.simulate({str(case_file(SCHNAKENBERG))!r}, comm=comm).status
comm.Send(b"ok", 1 - comm.rank)
waiting.Wait()
print(status, note.decode())
comm.Free()"""
    assert script(code, ranks=2, timeout=120).count("ok") == 2
