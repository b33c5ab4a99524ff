"""The solver's side of the page, without a server."""

import base64
import json

import numpy as np
import pytest

import crossdiff
from crossdiff.errors import InputError, SolverError
from crossdiff.explore.documents import document_of, picked
from crossdiff.explore.requests import read_request
from crossdiff.explore.session import Session
from crossdiff.model.catalogue import model_names
from helpers import SCHNAKENBERG

LINE = {"shape": "interval", "size": 30}
TURING_LINE = SCHNAKENBERG | {"domain": LINE, "time": {"end": 60}}
HEAT = {"equations": {"u": "D*laplace(u)"}, "parameters": {"D": 1}, "time": {"end": 60}}


def opened(case):
    session = Session(document_of(crossdiff.load_case(case)), {})
    session.open(None)
    return session


def ask(session, kind, **entries):
    return session.carry_out(read_request(json.dumps({"kind": kind, **entries})))


def play(session, steps):
    goal = session.run.solution.progress.steps + steps
    while session.run.solution.progress.steps < goal:
        session.advance()


def brush(session, share=0.3):
    system, values = session.run.solution.system, session.run.solution.values
    space, dab = system.space, {"species": system.case.species[0]}
    if space.axes:
        at = system.stretched(session.run.time, space.points[space.owned // 2, : space.axes])
        dab |= {"at": at.tolist(), "radius": 0.1 * np.ptp(space.bounds, axis=0).max()}
    ask(session, "brush", dabs=[dab | {"add": share * np.abs(values[:, 0]).max()}])


def mismatch_of_saved(session, tmp_path):
    (path := tmp_path / "saved.toml").write_bytes(base64.b64decode(ask(session, "save")["file"]))
    result, solution = crossdiff.simulate(path, progress=False), session.run.solution
    system, space = solution.system, solution.system.space
    assert result.time == session.run.time
    points = system.stretched(result.time, space.points[: space.owned, : max(space.axes, 1)])
    found = np.column_stack(list(result.sample(points[:: space.owned // 500 + 1]).values()))
    shown = solution.values[:: space.owned // 500 + 1, : found.shape[1]]
    return (np.abs(found - shown).max(axis=0) / np.abs(shown).max(axis=0)).max()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


CUBE = {"shape": "box", "size": [8, 8, 8], "cells": 4}
KINDS = [
    (TURING_LINE, "b"),
    (SCHNAKENBERG | {"time": {"end": 100}}, "d2"),
    (SCHNAKENBERG | {"domain": None, "initial": {"u": 1.2, "v": 0.9}}, "a"),
    slow(SCHNAKENBERG | {"domain": {"shape": "disk", "radius": 8}}, "b"),
    slow(SCHNAKENBERG | {"domain": {"shape": "sphere", "radius": 5}}, "b"),
    slow(SCHNAKENBERG | {"domain": CUBE}, "b"),
    slow("lake", "a"),
    slow("hutchinson", "tau"),
    slow("noisy-turing", "b"),
    slow("schnakenberg-growing", "b"),
    slow("nonlocal-fisher", None),
    slow("kuramoto-sivashinsky", None),
    slow("minimal-keller-segel", None),
    slow("klausmeier", None),
]


@pytest.mark.parametrize(("case", "name"), KINDS, ids=lambda x: x if isinstance(x, str) else "")
def test_run_ends_on_the_state_that_was_saved(case, name, tmp_path):
    session = opened(case)
    name = name or next(iter(session.run.case.parameters))
    play(session, 12)
    assert not ask(session, "set", name=name, value=1.1 * session.run.case.parameters[name])
    play(session, 5)
    brush(session)
    ask(session, "speed", value=2)
    play(session, 25)
    brush(session, -0.2)
    assert "mesh" in (news := session.news()) and news["frame"]["time"] > 0
    assert mismatch_of_saved(session, tmp_path) < 1e-4  # the tolerance of a step
    saved = crossdiff.load_case(tmp_path / "saved.toml")
    assert dict(saved.parameters) == dict(session.run.case.parameters)


@pytest.mark.slow
def test_an_edit_and_a_run_past_the_end_are_saved_and_can_be_opened_again(tmp_path):
    session = opened(TURING_LINE | {"time": {"end": 2}})
    ask(session, "speed", value=16)
    play(session, 10)
    ask(session, "equation", table="equations", name="u", text="d1*laplace(u) + a - 1.1*u + u^2*v")
    while session.run.time < 5:
        session.advance()
    brush(session)
    assert mismatch_of_saved(session, tmp_path) < 1e-4
    again = opened(tmp_path / "saved.toml")
    assert "1.1" not in again.document["equations"]["u"]
    while again.run.course.to_come:
        again.advance()
    assert "1.1*u" in again.document["equations"]["u"]
    shown, repeated = (each.news()["frame"]["mean"] for each in (session, again))
    assert repeated == pytest.approx(shown, rel=1e-2)  # a frame later


def test_a_slider_acts_from_the_moment_that_it_moves():
    session = opened(HEAT | {"domain": LINE, "initial": {"u": "cos(pi*x/30)"}})
    play(session, 50)
    moved = session.run.time
    ask(session, "set", name="D", value=5)
    play(session, 50)
    decay = (np.pi / 30) ** 2 * (moved + 5 * (session.run.time - moved))
    assert session.news()["frame"]["high"] == pytest.approx([np.exp(-decay)], rel=1e-4)


@pytest.mark.slow
def test_the_mesh_makes_room_for_waves_that_a_slider_makes_unstable():
    start = {"u": "u_eq*(1 + 0.01*cos(pi*x/300))", "v": "v_eq"}
    stable = {"parameters": {"a": 0.1, "b": 0.9, "d1": 10, "d2": 20}, "initial": start}
    session = opened(TURING_LINE | stable | {"domain": LINE | {"size": 300}})
    play(session, 5)
    ask(session, "set", name="d1", value=0.1)
    band = crossdiff.analyze(session.run.case).positive[0].unstable_band
    assert 2 * np.pi / band[1] ** 0.5 > 7 * session.run.solution.system.spacing


def test_a_delay_can_grow_as_far_as_the_past_was_kept():
    logistic = {"equations": {"u": "u*(1 - u(t - tau))"}, "parameters": {"tau": 1}}
    session = opened(logistic | {"initial": {"u": 0.5}, "time": {"end": 100}})
    while session.run.time < 30:
        session.advance()
    ask(session, "set", name="tau", value=2)
    play(session, 5)
    before = session.run.time
    with pytest.raises(SolverError, match="further back than the past that was kept"):
        ask(session, "set", name="tau", value=25)
    assert (session.run.time, session.run.case.parameters["tau"]) == (before, 2)


@pytest.mark.parametrize(
    ("kind", "entries", "message"),
    [
        ("set", {"name": "d1", "value": -1}, "ill-posed at t = "),
        ("set", {"name": "domain.mesh", "value": 1}, "unknown name"),
        ("equation", {"table": "equations", "name": "u", "text": "uv"}, r"\[equations\] u"),
        ("edit", {"text": "[equations"}, "line 1"),
        ("pick", {"name": "../saved.toml"}, "unknown case"),
        ("brush", {"dabs": [{"species": "w", "add": 1, "at": [1]}]}, "only on a species"),
        ("brush", {"dabs": [{"species": "u", "add": 1, "at": [99]}]}, "touches no node"),
    ],
)
def test_a_bad_request_leaves_the_run_as_it_was(kind, entries, message):
    session = opened(TURING_LINE)
    play(session, 3)
    before, document = session.news()["frame"], session.document
    with pytest.raises(InputError, match=message):
        ask(session, kind, **entries)
    after = session.news()["frame"]
    assert session.document == document
    assert [after[key] for key in ("time", "values")] == [before[key] for key in ("time", "values")]
    play(session, 3)


def test_a_blow_up_goes_back_to_a_true_state_and_undo_to_before_its_cause():
    square = {"equations": {"u": "a*u^2"}, "parameters": {"a": 0}}
    session = opened(square | {"initial": {"u": 1}, "time": {"end": 60}})
    play(session, 10)
    moved = session.run.time
    ask(session, "set", name="a", value=1)
    with pytest.raises(SolverError, match="blow-up"):
        play(session, 10_000)
    frame = session.news()["frame"]
    assert frame["high"] == pytest.approx([1 / (1 + moved - frame["time"])], rel=1e-4)
    assert 2 < frame["high"][0] < 20
    ask(session, "undo")
    assert (session.run.time, session.run.case.parameters["a"]) == (moved, 0)


def test_another_process_can_go_on_from_what_is_stored():
    session = opened(TURING_LINE)
    play(session, 5)
    ask(session, "set", name="b", value=1)
    brush(session)
    other = Session(session.document, {})
    other.open(session.stored())
    assert other.news()["frame"]["values"] == session.news()["frame"]["values"]
    assert other.run.solution.system.parameters["b"] == 1


def test_a_change_of_the_domain_starts_anew_and_says_so():
    parameters = SCHNAKENBERG["parameters"] | {"L": 30}
    session = opened(TURING_LINE | {"parameters": parameters, "domain": LINE | {"size": "L"}})
    play(session, 3)
    assert "new start" in ask(session, "set", name="L", value=40)["note"]
    frame = session.news()["frame"]
    assert (frame["time"], frame["bounds"]) == (0, [[0], [40]])


@pytest.mark.slow
@pytest.mark.parametrize("name", model_names())
def test_every_catalogue_model_can_be_picked_and_played(name):
    session = opened(picked(name))
    play(session, 3)
    brush(session)
    play(session, 3)
    assert np.isfinite(session.news()["frame"]["high"]).all()
