"""Starts `crossdiff explore`, and drives its page in headless Chromium. The benchmark uses it too."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

# Only a test that fails waits this long.
PATIENCE = 240
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


@contextlib.contextmanager
def served(*arguments, env=None):
    """The address, and the server's process."""
    command = [sys.executable, "-m", "crossdiff", "explore", *map(str, arguments)]
    process = subprocess.Popen(
        [*command, "--no-browser", "--json"],
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    try:
        yield json.loads("".join(_document(process)))["url"], process
    finally:
        process.terminate()
        process.communicate(timeout=PATIENCE)


def _document(process):
    for line in process.stdout:
        yield line
        if line == "}\n":
            return


@contextlib.contextmanager
def browser(size=(1366, 768)):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        for flag in (*_FLAGS, *as_root, f"--user-data-dir={folder}/profile"):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
        try:
            yield Page(driver, Path(folder, "downloads"), size)
        finally:
            driver.quit()


class Page:
    def __init__(self, driver, downloads, size):
        self.driver, self.downloads = driver, downloads
        downloads.mkdir()
        driver.set_script_timeout(PATIENCE)
        tell = driver.execute_cdp_cmd
        tell("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
        listener = "document.addEventListener('frame', (event) => (window.frame = event.detail))"
        tell("Page.addScriptToEvaluateOnNewDocument", {"source": listener})
        self.resize(*size)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def open(self, url):
        self.driver.get(url)
        self.until(self.frame)

    def until(self, condition):
        return WebDriverWait(self.driver, PATIENCE, 0.1).until(lambda _: condition())

    def frame(self):
        """The last that was drawn."""
        return self.driver.execute_script("return window.frame")

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return self.find(selector).text

    def type(self, selector, text, last=Keys.ENTER):
        self.find(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, text, last)

    def answered(self, action):
        """The first frame after the server has carried out what `action` asks."""
        before = self.frame()["answered"]
        action()
        return self.until(lambda: (frame := self.frame())["answered"] != before and frame)

    def pause(self):
        """The last frame."""
        if self.text("#play") == "Pause":
            self.find("#play").click()
        self.until(lambda: self.text("#play") == "Play")
        return self.answered(self.find("#species [aria-pressed=true]").click)

    def play_until(self, time):
        if self.text("#play") == "Play":
            self.find("#play").click()
        self.until(lambda: self.frame()["time"] >= time)
        return self.pause()

    def download(self, button, suffix):
        self.find(button).click()
        (path,) = self.until(lambda: list(self.downloads.glob(f"*.{suffix}")))
        return Path(shutil.move(path, Path.cwd() / f"saved.{suffix}"))

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]
