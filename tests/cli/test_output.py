"""What the commands print, and where."""

import json
import os
import pty
import re
import select
import subprocess
import termios

import pytest

from helpers import ENVIRONMENT, SCHNAKENBERG, cli, command


def test_json_is_all_that_standard_output_holds(case_file):
    done = cli(
        "run",
        case_file(SCHNAKENBERG),
        "--set",
        "domain.cells=[4,3]",
        "--petsc",
        "-ts_monitor",
        "--json",
        "--no-plots",
        ranks=2,
    )
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["time"], summary["unknowns"]) == (
        "completed",
        10,
        2 * 17 * 13,
    )
    assert summary["measure"] == pytest.approx(192)
    assert done.stderr.count(" TS dt ") == summary["steps"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_progress_bar(case_file, ranks):
    main, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(
        command("run", case_file(SCHNAKENBERG), "--no-plots", ranks=ranks),
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stderr=terminal,
        check=True,
    )
    assert select.select([main], [], [], 5)[0]
    assert re.search(r"%\|.*t = .* of 10", os.read(main, 10_000).decode())


def test_a_terminal_without_unicode_gets_the_analysis_too():
    plain = {"PYTHONIOENCODING": "ascii"}
    assert "Turing-unstable" in cli("analyze", "example-4-1", "--no-plots", env=plain).stdout


def test_a_fault_of_the_program_gets_one_line_and_no_traceback():
    code = "import crossdiff.api.list_shipped as m, crossdiff.cli.main as c; m.__dict__.clear(); c.main()"
    stderr = cli(code, "list", program=("-c",), status=3, env={"CROSSDIFF_TRACEBACK": ""}).stderr
    assert stderr.startswith("error: crossdiff itself has failed") and stderr.count("\n") == 1


def test_an_error_that_the_steps_hide_is_not_called_zero(tmp_path):
    (path := tmp_path / "wave.toml").write_text(
        'equations.u = "0.1*u_xx - 0.7*u_x - 0.05*u_xxx"\n'
        'domain = { shape = "interval", size = "2*pi", origin = -1, periodic = true }\n'
        'initial.u = "sin(2*x)"\n'
        "time.end = 2\n"
    )
    done = cli("run", path, "--out", tmp_path / "wave", "--no-plots")
    assert "Relative error in space: too small to measure." in done.stdout
