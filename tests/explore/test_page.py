"""The page in a browser, as a user works it."""

import base64
import contextlib
import socket
import threading
import zipfile
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

import crossdiff
from browsing import CHROMIUM, DRIVER, browser, served
from helpers import ENVIRONMENT, SCHNAKENBERG, write_case

pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver")
TITLE = '<img src=x onerror="window.ran=1"> &amp; <b>bold</b>'
CASE = SCHNAKENBERG | {"title": TITLE, "time": {"end": 100}}


@pytest.fixture(scope="module")
def window():
    with browser() as page:
        yield page


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with served(write_case(tmp_path_factory.mktemp("case"), **CASE), env=ENVIRONMENT) as (url, _):
        yield url


@pytest.fixture
def page(window, url):
    """Paused at the start of the case."""
    window.errors()
    if window.driver.current_url != url:
        window.open(url)
    window.driver.execute_script("document.getElementById('close-editor').click()")
    window.pause()
    # The list would also start to play.
    pick = "import('link.js').then(({ ask }) => ask('pick', { name: '' }))"
    window.answered(lambda: window.driver.execute_script(pick))
    yield window
    assert window.errors() == []


def edit(page, text):
    """Through the editor of the whole case."""
    page.find("#open-editor").click()
    page.driver.execute_script("document.getElementById('text').value = arguments[0]", text)
    return page.answered(page.find("#apply").click)


def edited(page, **tables):
    frame = edit(page, write_case(".", **CASE | tables).read_text())
    assert not page.text("#edit-error")
    page.find("#close-editor").click()
    return frame


def pointer(page, selector, x=0, y=0):
    return ActionChains(page.driver, 20).move_to_element_with_offset(page.find(selector), x, y)


def test_slider_brush_and_save(page):
    page.until(lambda: page.text("#verdict").startswith("Turing-unstable"))
    page.play_until(1)
    page.answered(pointer(page, "[type=range][name=b]", 90).click().perform)
    b = float(page.find("[type=number][name=b]").get_property("value"))
    assert b > 1.5
    page.until(lambda: page.text("#verdict").startswith("Stable"))
    assert float(page.text("#equilibria td")) == pytest.approx(0.1 + b, rel=1e-3)

    before = page.play_until(page.frame()["time"] + 15)
    assert before["mean"][0] == pytest.approx(0.1 + b, rel=0.02)
    after = page.answered(pointer(page, "#field", -100, 60).click().perform)
    added = 0.5 * before["high"][0] * np.pi * 0.8**2 / (16 * 12)  # by the brush's settings
    assert after["mean"][0] - before["mean"][0] == pytest.approx(added, rel=0.05)

    result = crossdiff.simulate(page.download("#save", "toml"))
    assert result.time == after["time"]
    (dab,) = crossdiff.load_case("saved.toml").stages[-1].dabs
    assert dab.at[0] < 8 and dab.at[1] < 6  # left of the middle, and below it
    assert result.series["u_mean"][-1] == pytest.approx(after["mean"][0], rel=1e-6)

    with Image.open(page.download("#picture", "png")) as picture:
        assert (68, 1, 84) in {shade for _, shade in picture.convert("RGB").getcolors(10**6)}
    assert page.answered(page.find("#undo").click)["high"] == before["high"]
    assert page.answered(page.find("#restart").click)["time"] == 0


def test_a_bad_edit_is_shown_in_place_and_loses_nothing(page):
    before = page.play_until(0.5)
    page.until(lambda: page.driver.find_elements("css selector", ".typeset img"))
    page.find(".typeset").click()
    after = page.answered(lambda: page.type(".equation textarea", "laplace(u) + <b>u</b>"))
    assert "<b>u</b>" in page.until(lambda: page.text(".equation .error"))
    assert (after["time"], after["values"]) == (before["time"], before["values"])

    page.answered(lambda: page.type(".equation textarea", "laplace(u) - u"))
    assert not page.text(".equation .error")
    later = page.play_until(before["time"] + 1)
    decay = np.exp(before["time"] - later["time"])
    assert later["mean"][0] == pytest.approx(before["mean"][0] * decay, rel=1e-2, abs=1e-3)

    kept = edit(page, 'fields = { K = "own.csv" }')
    assert "cannot choose files" in page.until(lambda: page.text("#edit-error"))
    assert kept["values"] == later["values"]


def test_users_text_stays_text(page):
    assert page.text("#title") == TITLE and TITLE in page.driver.title
    assert page.driver.execute_script("return window.ran") is None
    drawn = page.driver.execute_script(
        """const { plot } = await import("dom.js"), chart = document.getElementById("diagram");
        chart.hidden = false;
        await plot(chart, [], { name: arguments[0] }, { name: "" });
        return chart.querySelector(".xtitle").textContent;""",
        TITLE,
    )
    assert drawn == TITLE


def test_without_its_token_the_page_is_refused(window, url):
    window.driver.get(url.partition("?")[0])
    assert "with its token" in window.text("body")


@contextlib.contextmanager
def tunnel(port):
    """Another local port that leads to this one, as with `ssh -L`."""

    def relay(source, sink):
        with contextlib.suppress(OSError):
            while content := source.recv(65536):
                sink.sendall(content)
            sink.shutdown(socket.SHUT_WR)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                links.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=relay, args=pair, daemon=True).start()

    links = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        for link in (listener, *links):
            with contextlib.suppress(OSError), link:
                link.shutdown(socket.SHUT_RDWR)


@pytest.mark.slow
def test_through_a_tunnel_with_another_port(window, url):
    address = urlsplit(url)
    with tunnel(address.port) as port:
        window.open(f"http://localhost:{port}/?{address.query}")
        window.pause()
        assert window.answered(window.find("#restart").click)["time"] == 0
    window.until(lambda: "connection to the server is lost" in window.text("#failure"))


@pytest.mark.slow
def test_a_blow_up_pauses_and_a_mended_model_goes_on(page):
    equations = {"u": "laplace(u) + a*u^2"}
    edited(
        page, model=None, equations=equations, parameters={"a": 1}, initial={"u": 1}, domain=None
    )
    page.find("#play").click()
    assert "Blow-up at t = 1" in page.until(lambda: page.text("#failure"))
    assert page.text("#play") == "Play" and 0.5 < page.pause()["time"] < 1
    page.answered(lambda: page.type("[type=number][name=a]", "-1"))
    assert page.play_until(3)["high"][0] < 0.5 and not page.text("#failure")


@pytest.mark.slow
def test_a_click_on_the_diagram_goes_to_that_state_and_it_can_be_saved(page):
    line = {"shape": "interval", "size": 6, "cells": 8, "degree": 4}
    edited(page, domain=line)
    Select(page.find("#varied")).select_by_value("d2")
    page.type("#low", "5", Keys.TAB)
    page.type("#high", "30")
    page.until(lambda: page.text("#draw") == "Stop")
    page.until(lambda: page.text("#draw") == "Draw")
    top, mark = page.driver.execute_script(
        """const chart = document.getElementById("diagram"), marks = chart.querySelectorAll(".point");
        const tops = chart.data.filter((trace) => trace.customdata).flatMap((trace) => trace.y);
        const wanted = tops.indexOf(tops.toSorted((a, b) => b - a)[2]);
        return [tops[wanted], marks[wanted]];"""
    )
    frame = page.answered(
        ActionChains(page.driver).move_to_element(mark).pause(0.3).click().perform
    )
    assert frame["high"][0] == pytest.approx(top, rel=0.02) and top > 1.3
    later = page.play_until(5)
    assert later["high"] == pytest.approx(frame["high"], rel=1e-5)  # it is steady at this d2

    with zipfile.ZipFile(page.download("#save", "zip")) as archive:
        archive.extractall("unpacked")
    result = crossdiff.simulate("unpacked/case.toml")
    assert result.series["u_mean"][-1] == pytest.approx(later["mean"][0], rel=1e-6)
    with Image.open(page.download("#picture", "png")) as picture:
        assert picture.height > 800


@pytest.mark.slow
def test_a_picked_sphere_turns_and_is_brushed_on_its_near_side(page):
    page.answered(lambda: Select(page.find("#pick")).select_by_value("gallery/sphere"))
    page.until(lambda: page.text("#play") == "Pause")
    page.pause()
    page.answered(page.find("#restart").click)
    assert "sphere" in page.text("#title")

    def pixels():
        data = page.driver.execute_script("return document.getElementById('field').toDataURL()")
        return base64.b64decode(data.partition(",")[2])

    before = pixels()
    pointer(page, "#field").click_and_hold().move_by_offset(0, 200).release().perform()
    page.until(lambda: pixels() != before)
    page.answered(pointer(page, "#field", -22, -7).click().perform)
    (stage,) = crossdiff.load_case(page.download("#save", "toml")).stages
    assert stage.dabs[0].at == pytest.approx([0, 0, 14], abs=1)  # seen from above


@pytest.mark.slow
def test_a_stroke_along_a_line_is_one_change_and_shows_in_the_space_time_plot(page):
    heat = {"model": None, "equations": {"u": "1e-5*laplace(u)"}, "parameters": None}
    edited(page, **heat, domain={"shape": "interval", "size": 10}, initial={"u": 2})
    before = page.play_until(2)
    assert "uniform" in page.text("#warnings")
    stroke = pointer(page, "#upper", -150).key_down(Keys.SHIFT).click_and_hold()
    stroke.move_by_offset(60, 0).move_by_offset(60, 0).release().key_up(Keys.SHIFT).perform()
    later = page.play_until(before["time"] + 2)
    assert later["high"] == pytest.approx([2], rel=1e-3) and later["undos"] == before["undos"] + 1

    def rows():
        found = np.array(
            page.driver.execute_script("return document.getElementById('lower').data[0].z")
        )
        return found[-1].min() < 1.5 and (found[0], found[-1])

    first, last = page.until(rows)
    assert first == pytest.approx(2) and last[200:] == pytest.approx(2, rel=1e-3)
    assert (last[65:115] < 1.2).all()
