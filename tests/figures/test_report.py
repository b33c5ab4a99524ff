"""The page of `report`."""

import html.parser

import pytest

from helpers import cli_json
from models import RUNNABLE, TURING_CLAIM


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_report_is_self_contained_and_keeps_text_as_text(case_file, ranks):
    hostile = "<script>alert(1)</script> {{ 7*7 }} $x^$"
    path = case_file(
        RUNNABLE,
        title=hostile,
        description=hostile,
        assumed=[hostile],
        claims=[TURING_CLAIM | {"where": hostile, "note": hostile}],
    )
    with open(cli_json("report", path.name, "--set", "d2=0.8", ranks=ranks)["file"]) as file:
        page = Page(file.read())
    assert "script" not in page.tags and page.text.count(hostile) == 6
    assert all(link.startswith("data:image/") for link in page.links)
    assert sum("svg" in link[:20] for link in page.links) == 2 and len(page.links) == 7
    for part in (
        "Turing-unstable",
        "confirmed",
        "predator death rate",
        "crossdiff run case0.toml --set d2=0.8",
    ):
        assert part in page.text
