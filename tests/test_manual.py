"""The manual's examples run, and an installed package works outside the checkout."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import crossdiff
from helpers import ENVIRONMENT, ROOT, script


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


def shell(commands, path=None):
    environment = ENVIRONMENT | {
        "PATH": f"{path or os.path.dirname(sys.executable)}:{ENVIRONMENT['PATH']}"
    }
    done = subprocess.run(
        ["sh", "-ec", commands],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.slow
def test_the_tutorial_runs_and_says_what_it_promises(tmp_path):
    (tmp_path / "prey.toml").write_text(blocks("tutorial.md", "toml")[0])
    done = shell("".join(blocks("tutorial.md", "sh")))
    for phrase in (
        "equilibria: 3",
        "Turing-unstable",
        "causes the instability",
        "Turing at c",
        "Period",
        "stationary pattern",
        "found a pattern",
    ):
        assert phrase in done.stdout
    assert "warning" not in done.stderr
    for path in re.findall(r"`(runs/[^`]+)`", (ROOT / "docs/tutorial.md").read_text("utf-8")):
        assert (tmp_path / path).exists()


@pytest.mark.slow
def test_the_page_on_delays_runs_and_prints_its_figures(tmp_path):
    (tmp_path / "delayed.toml").write_text(blocks("delays.md", "toml")[0])
    printed = shell("".join(blocks("delays.md", "sh"))).stdout
    for number in ("0.2701562", "0.54526", "0.8108185", "0.584068", "1.400283", "0.3748499"):
        assert number in printed


def test_the_python_example_runs():
    assert "Turing-unstable" in script(blocks("python.md", "python")[0])


def test_the_flexpde_example_loads(tmp_path):
    (tmp_path / "moved.toml").write_text(blocks("flexpde.md", "toml")[0])
    assert crossdiff.analyze("moved.toml").positive[0].state == {"u": 0.5, "v": 0.5}


def test_every_public_name_exists_and_is_in_the_manual():
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert all(
        getattr(crossdiff, name).__doc__ and f"`{name}" in page for name in crossdiff.__all__
    )


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a git checkout"
)
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_runs_shipped_cases_outside_the_checkout(tmp_path, route):
    pip = f"env/bin/pip install -q -c {ROOT}/constraints.txt"
    wheel = f"env/bin/pip wheel -q --no-deps -w dist {ROOT}; {pip} dist/*.whl"
    shell(
        f"{sys.executable} -m venv env; "
        + (wheel if route == "wheel" else f"{pip} git+file://{ROOT}")
    )
    commands = """mpirun -n 2 crossdiff run turing-square
        crossdiff run lake --set time.end=1
        crossdiff report true-turing"""
    assert shell(commands, tmp_path / "env/bin").stdout.count("completed") == 2
