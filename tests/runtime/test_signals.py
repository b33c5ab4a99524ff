"""Signals: those that stop a run, those that are ignored, and a script's own handlers."""

import signal

import crossdiff
from helpers import cli, script
from models import HEAT

LINE = HEAT | {"domain": {"shape": "interval", "size": 1, "cells": 4}}
# The last rank sends itself the signals after each step.
_SIGNALLED = """
import os, signal, sys
numbers, ignored = [signal.Signals[name] for name in sys.argv.pop(1).split()], sys.argv.pop(1)
for number in numbers if ignored else ():
    signal.signal(number, signal.SIG_IGN)
from crossdiff.cli.main import main
from crossdiff.results.writing import ResultWriter
add_row = ResultWriter.add_row
def signalled(self, *row):
    for number in numbers if self.comm.rank == self.comm.size - 1 else ():
        os.kill(os.getpid(), number)
    add_row(self, *row)
ResultWriter.add_row = signalled
main()"""


def signalled(path, names, ignored, **options):
    run = "run", path, "--out", "run", "--no-plots"
    cli(_SIGNALLED, names, "yes" * ignored, *run, program=("-c",), timeout=120, **options)
    return crossdiff.open_result("run")


def test_ignored_signals_do_not_stop_a_run(case_file):
    result = signalled(case_file(LINE), "SIGHUP SIGINT SIGTERM", ignored=True, ranks=2)
    assert result.status == "completed"


def test_a_hang_up_that_is_not_ignored_leaves_a_checkpoint(case_file):
    path = case_file(LINE)
    result = signalled(path, "SIGHUP", ignored=False, status=128 + signal.SIGHUP)
    assert (result.status, result.summary["signal"]) == ("interrupted", "SIGHUP")
    resumed = crossdiff.simulate(path, "run", resume=True, plots=False)
    assert resumed.status == "completed" and not resumed.warnings


def test_a_scripts_handlers_work_after_a_run(case_file):
    code = f"""
import faulthandler, os, signal, sys, crossdiff
numbers, seen = [signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGUSR1], []
for number in numbers:
    signal.signal(number, lambda number, frame: seen.append(number))
faulthandler.register(signal.SIGTERM, sys.stdout)  # a handler that Python does not list
crossdiff.simulate({str(case_file(LINE))!r})
for number in [*numbers, signal.SIGTERM, signal.SIGPIPE]:
    signal.raise_signal(number)
print(seen == numbers)"""
    printed = script(code)
    assert "most recent call first" in printed and printed.endswith("True\n")
