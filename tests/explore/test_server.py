"""Who gets an answer from the server, and how it starts and ends."""

import contextlib
import http.client
import json
import os
import re
import signal
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from browsing import PATIENCE, served
from helpers import ENVIRONMENT, SCHNAKENBERG, refusal, write_case

LINE = SCHNAKENBERG | {"domain": {"shape": "interval", "size": 30}}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with served(write_case(tmp_path_factory.mktemp("case"), **LINE), env=ENVIRONMENT) as (url, _):
        yield urlsplit(url)


def get(address, target, **headers):
    link = http.client.HTTPConnection(address.hostname, address.port, timeout=PATIENCE)
    with contextlib.closing(link):
        link.request("GET", target, headers=headers)
        response = link.getresponse()
        return response.status, response.read().decode()


def talk(address, query=None, host=None, origin=None):
    """`host` is only what the header says."""
    target = f"ws://{host or address.netloc}/socket?{address.query if query is None else query}"
    link = socket.create_connection((address.hostname, address.port))
    return connect(target, sock=link, origin=origin, open_timeout=PATIENCE, max_size=None)


def receive(link, wanted):
    while not (found := wanted(json.loads(link.recv(PATIENCE)))):
        pass
    return found


def answer(link, number, kind, **entries):
    link.send(json.dumps({"kind": kind, "number": number, **entries}))
    return receive(link, lambda m: [a for a in m["answers"] if a["number"] == number])[0]


def test_without_the_token_every_route_is_refused(address):
    assert address.hostname == "127.0.0.1"
    status, page = get(address, f"/?{address.query}")
    files = set(re.findall(r"/files/[\w.]+", page))
    assert status == 200 and {"/files/plotly.js", "/files/main.js"} <= files
    assert not re.search(r"https?://", page)
    for path in ("/", *files):
        assert get(address, f"{path}?{address.query}")[0] == 200
    for query in ("", "token=", address.query[:-1], f"{address.query}x", "token=%C3%A9"):
        for path in ("/", "/socket", "/absent", *files):
            assert get(address, f"{path}?{query}")[0] == 403
        with pytest.raises(InvalidStatus, match="403"):
            talk(address, query)


@pytest.mark.parametrize("host", ["other.invalid", "localhost.invalid", "127.0.0.1.invalid:80"])
def test_a_foreign_host_is_refused(address, host):
    assert get(address, f"/?{address.query}", Host=host)[0] == 403
    with pytest.raises(InvalidStatus, match="403"):
        talk(address, host=host, origin=f"http://{host}")


@pytest.mark.parametrize("origin", ["http://other.invalid", "null", "http://127.0.0.1:1"])
def test_a_foreign_origin_is_refused(address, origin):
    assert get(address, f"/?{address.query}", Origin=origin)[0] == 403
    with pytest.raises(InvalidStatus, match="403"):
        talk(address, origin=origin)


def test_only_the_pages_own_files_are_served(address):
    for name in ("../server.py", "..%2Fserver.py", "index.html"):
        assert get(address, f"/files/{name}?{address.query}")[0] == 404


def test_nonsense_and_too_much_leave_the_server_serving(address):
    with talk(address) as link:
        for text in ("{", '{"kind": "eval"}', '{"kind": "set", "name": "a", "value": NaN}', b"\0"):
            link.send(text)
            assert "does not understand" in receive(link, lambda m: m["answers"])[0]["error"]
        huge = receive_text(address).replace("size = 30", "size = 30\ncells = 5000000")
        assert "the limit is 2,000,000" in answer(link, 1, "edit", text=huge)["error"]
        with pytest.raises(ConnectionClosed):
            answer(link, 2, "edit", text="#" * 5_000_000)
    with talk(address) as link:
        assert "error" not in answer(link, 1, "restart")


def receive_text(address):
    with talk(address) as link:
        return receive(link, lambda m: m.get("case"))["text"]


@pytest.mark.slow
def test_a_port_in_use_and_a_bad_case_get_one_message(address):
    assert "already in use" in refusal("explore", "turing-line", "--port", address.port)
    assert "no such file" in refusal("explore", "absent.toml")


@pytest.mark.slow
def test_several_ranks_are_refused():
    assert "without mpirun" in refusal("explore", "turing-line", ranks=2)


def workers_of(server):
    lists = Path(f"/proc/{server.pid}/task").glob("*/children")
    return [int(pid) for path in lists for pid in path.read_text().split()]


@pytest.mark.slow
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["crash", "for ever"])
def test_a_solver_that_dies_or_never_answers_loses_nothing(case_file, fault, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with served(case_file(LINE), env=ENVIRONMENT | {"TMPDIR": str(scratch)}) as (url, server):
        with talk(urlsplit(url)) as link:
            receive(link, lambda m: m.get("frame", {}).get("time"))
            link.send('{"kind": "pause"}')
            answer(link, 1, "brush", dabs=[{"species": "u", "add": 1, "at": [3]}])
            before = answer(link, 2, "save")["file"]
            for worker in workers_of(server):
                os.kill(worker, fault)
            link.send('{"kind": "look", "species": 1, "cut": 1, "number": 3}')
            if fault == signal.SIGSTOP:
                receive(link, lambda m: m.get("status", {}).get("can_cancel"))
                link.send('{"kind": "cancel"}')
            receive(link, lambda m: m["answers"])
            assert answer(link, 4, "save")["file"] == before
            assert "error" not in answer(link, 5, "set", name="b", value=2)
            receive(link, lambda m: "Stable" in str(m.get("theory")))
        workers = workers_of(server)
    assert server.returncode == 0 and not list(scratch.glob("crossdiff-explore-*"))
    assert workers and not [pid for pid in workers if Path(f"/proc/{pid}").exists()]
