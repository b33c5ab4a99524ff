"""Cases and results in Jupyter, with a real kernel."""

import base64
import io
import json
import math
import re
from html.parser import HTMLParser

import nbformat
import pytest
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient
from PIL import Image

import crossdiff
from helpers import ENVIRONMENT, ROOT, SCHNAKENBERG

LINE = SCHNAKENBERG | {"domain": {"shape": "interval", "size": 16, "cells": 8}}
HOSTILE = "<script>alert(1)</script> costs $5 or $\\bad{ & {{ 7*7 }}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.images, self.words = set(), [], []
        self.feed(html)
        self.equations = [i["alt"] for i in self.images if i["src"].startswith("data:image/svg")]
        self.pictures = [i["alt"] for i in self.images if i["src"].startswith("data:image/png")]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [dict(attributes)] * (tag == "img")

    def handle_data(self, data):
        self.words.append(data.strip(" ·\n"))


@pytest.mark.parametrize(
    ("compute", "picture", "word"),
    [
        (crossdiff.load_case, "dispersion", "feed of the substrate"),
        (crossdiff.simulate, "space-time", "completed"),
        (crossdiff.analyze, "dispersion", "u = 1, v = 0.9"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (lambda case: crossdiff.scan(case, "d2", (5, 30)), "scan", "turing"),
                (
                    lambda case: crossdiff.floquet(crossdiff.load_case(case, {"b": 0.5})),
                    "floquet",
                    "period",
                ),
                (lambda case: crossdiff.sweep(case, {"d2": [5, 30]}), "sweep", "d2 = 30"),
                (crossdiff.steady, "profiles", "eigenvalues"),
                (lambda case: crossdiff.follow_branches(case, "d2", (5, 20)), "diagram", "branch"),
            ]
        ),
    ],
)
def test_each_shows_its_equations_a_table_and_a_picture_and_text_stays_text(compute, picture, word):
    page = Page(compute(LINE | {"title": HOSTILE})._repr_html_())
    assert [text[:7] for text in page.equations] == ["du/dt =", "dv/dt ="]
    assert "table" in page.tags and "script" not in page.tags
    assert HOSTILE in page.words and word in page.words and page.pictures == [picture]
    drawn = Image.open(io.BytesIO(base64.b64decode(page.images[-1]["src"].partition(",")[2])))
    assert len(drawn.getcolors(10**6)) > 100


def test_a_case_without_uniform_states_shows_its_initial_data():
    tables = {"equations": {"u": "laplace(u) + x*u"}, "domain": {"shape": "disk", "radius": 1}}
    case = crossdiff.load_case(tables | {"initial": {"u": lambda x, y: x * y}})
    assert Page(case._repr_html_()).pictures == ["initial"]


def test_a_result_whose_folder_is_gone_still_shows_its_numbers(tmp_path):
    result = crossdiff.simulate(LINE, "run", plots=False)
    (tmp_path / "run").rename("elsewhere")
    page = Page(result._repr_html_())
    assert "completed" in page.words and not page.pictures
    assert any("there is no picture" in word for word in page.words)


_LONG_RUN = """
import crossdiff
case = {
    "equations": {"u": "laplace(u) - v", "v": "laplace(v) + u"},
    "domain": {"shape": "interval", "size": 1, "cells": 2},
    "initial": {"u": 1, "v": 0},
    "time": {"end": 1e7, "tolerance": 1e-8},
}
result = crossdiff.simulate(case, "run", plots=False)
"""
_GOING_ON = """
assert result.status == "interrupted" and result.time > 0
later = crossdiff.load_case(case, {"time.end": result.time + 1})
result = crossdiff.simulate(later, "run", resume=True, plots=False)
print(result.time, result.sample([0.5])["u"][0])
"""


@pytest.mark.slow
def test_a_kernel_shows_the_progress_and_its_interruption_leaves_a_run_that_resumes(tmp_path):
    manager, client = start_new_kernel(cwd=str(tmp_path), env=ENVIRONMENT)
    printed, interrupted = {"stdout": "", "stderr": ""}, []

    def watch(message):
        if message["msg_type"] == "stream":
            printed[message["content"]["name"]] += message["content"]["text"]
        if not interrupted and re.search(r"run +0%.*t = [1-9].* of 1e\+07", printed["stderr"]):
            interrupted.append(manager.interrupt_kernel())

    try:
        for code in (_LONG_RUN, _GOING_ON):
            reply = client.execute_interactive(code, output_hook=watch, timeout=200)["content"]
            assert reply["status"] == "ok", reply
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "To go on: crossdiff.simulate(case, 'run', resume=True)" in printed["stderr"]
    time, u = map(float, printed["stdout"].split())
    assert u == pytest.approx(math.cos(time), abs=1e-3)


def test_the_example_is_stored_without_outputs_and_runs(tmp_path):
    path = ROOT / "docs/example.ipynb"
    assert not any(cell.get("outputs") for cell in json.loads(path.read_text("utf-8"))["cells"])
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=400).execute(cwd=str(tmp_path), env=ENVIRONMENT)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if "data" in output]
    pages = [Page(data["text/html"]) for data in shown if "text/html" in data]
    assert [page.pictures for page in pages if page.equations] == [
        ["dispersion"],
        ["dispersion"],
        ["space-time"],
        ["snapshots"],
        ["sweep"],
    ]
    assert not any("Warning" in word for page in pages for word in page.words)
    assert sum("image/png" in data for data in shown) == 3
