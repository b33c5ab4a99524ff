import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
import signal

import pytest
from hypothesis import settings

import crossdiff
from helpers import write_case

# A suite that is started in the background ignores these, and so would the runs that it stops.
for number, handler in {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGHUP: lambda *_: None,
}.items():
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, handler)

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case_file(tmp_path):
    """Writes a case file from its tables, under a new name each time."""
    numbers = itertools.count()
    return lambda base=None, **tables: write_case(
        tmp_path, f"case{next(numbers)}", **(base or {}) | tables
    )


@pytest.fixture
def run(case_file):
    """Simulates a case given by its tables."""

    def simulate(base=None, **tables):
        path = case_file(base, **tables)
        return crossdiff.simulate(path, path.with_suffix(""), plots=False)

    return simulate
