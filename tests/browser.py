"""Real Chromium for tests: the `browser` fixture, `open_tab` and `open_offline`.

Closing a tab fails the test if the page logged an error or asked for anything beyond loopback.
"""

import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

PATIENCE_MS = 90_000
WIDE, NARROW = {"width": 1280, "height": 900}, {"width": 390, "height": 800}

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
_LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"


@contextmanager
def chromium():
    """Chromium from PATH, or else Playwright's own.

    Playwright keeps an event loop running on this thread, which breaks `asyncio.run` in other
    tests, so hold it for one module at most.
    """
    with sync_playwright() as playwright:
        found = [*map(shutil.which, _PROGRAMS), playwright.chromium.executable_path]
        program = next((path for path in found if path and Path(path).exists()), None)
        if program is None:
            pytest.skip("Chromium is absent; run `playwright install chromium`")
        launched = playwright.chromium.launch(executable_path=program, args=[_LOOPBACK_ONLY])
        try:
            yield launched
        finally:
            launched.close()


@pytest.fixture(scope="module")
def browser():
    """One Chromium for a module's tests. Import it, and pass it to the functions below."""
    with chromium() as launched:
        yield launched


@contextmanager
def open_tab(browser, *, viewport=WIDE, offline=False, expected=()):
    """A fresh tab. Console errors that contain one of the `expected` texts are let through."""
    problems = []

    def check_request(request):
        if urlsplit(request.url).hostname not in (None, "127.0.0.1", "localhost"):
            problems.append(f"asked for {request.url}")

    with browser.new_context(viewport=viewport, offline=offline) as context:
        context.set_default_timeout(PATIENCE_MS)
        tab = context.new_page()
        tab.on("console", lambda line: line.type == "error" and problems.append(line.text))
        tab.on("pageerror", lambda error: problems.append(str(error)))
        tab.on("dialog", lambda box: (problems.append(f"dialog: {box.message}"), box.dismiss()))
        tab.on("request", check_request)
        try:
            yield tab
        finally:
            problems = [text for text in problems if not any(part in text for part in expected)]
            assert not problems, problems


@contextmanager
def open_offline(browser, path, *, viewport=WIDE):
    """A page from `write_page`, with the network cut and every figure drawn."""
    with open_tab(browser, viewport=viewport, offline=True) as tab:
        tab.goto(Path(path).resolve().as_uri())
        tab.wait_for_selector("body[data-ready]")
        yield tab


def saved(tab, name, extension):
    """The bytes that the export button of the figure or table with this file name saves."""
    with tab.expect_download() as download:
        tab.click(f'[data-name="{name}"] [data-save="{extension}"]')
    assert download.value.suggested_filename == f"{name}.{extension}"
    return Path(download.value.path()).read_bytes()
