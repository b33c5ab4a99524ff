"""A script may call crossdiff any number of times: nothing of a call is kept for good."""

import pytest

from helpers import script

CODE = """
import gc
import crossdiff
from crossdiff.runtime.libraries import MPI

def spare_communicators():
    gc.collect(), gc.collect()
    made = []
    try:
        while len(made) < 5000:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)

def kept(call, equation, start, **more):
    domain = {{"shape": "interval", "size": 40}}
    tables = {{"equations": {{"u": equation}}, "initial": {{"u": start}}, "domain": domain}}
    counts = []
    for _ in range(4):
        call(crossdiff.load_case(tables | more))
        spare = spare_communicators()
        counts.append((spare, sum(type(o).__name__ == "Space" for o in gc.get_objects())))
    return counts[-1] != counts[-2]

print(kept({}))
"""
CALLS = {
    "constraint": "crossdiff.steady, 'laplace(u) + 1 - w', 2, "
    "constraints={'w': 'laplace(w) + u - w'}",
    "mean": "crossdiff.steady, 'laplace(u) + 2 - u - mean(u)', 2",
    "wave": "crossdiff.travelling_wave, 'laplace(u) + u*(1 - u)*(u - 0.25)', 'heaviside(10 - x)'",
}


@pytest.mark.parametrize(
    ("call", "ranks"),
    [
        ("constraint", 1),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("constraint", 2), ("mean", 1), ("wave", 1)]
        ),
    ],
)
def test_a_call_keeps_no_mesh_and_no_communicator(call, ranks):
    assert set(script(CODE.format(CALLS[call]), ranks=ranks).split()) == {"False"}
