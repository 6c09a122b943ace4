"""Reading the dashboard in a browser."""

from contextlib import contextmanager

from playwright.sync_api import expect

from tests.browser import PATIENCE_MS, open_tab

expect.set_options(timeout=PATIENCE_MS)

GONE = {"expected": ["net::ERR_", "WebSocket connection"]}  # Logged once the server has closed.

_TRACES = "(document.getElementById('plots').data ?? [])"


@contextmanager
def dashboard_tab(browser, link, **options):
    with open_tab(browser, **options) as tab:
        tab.goto(link)
        yield tab


def drawn(tab, name, axis):
    """The values of each line of this name, on axis x or y, as soon as one has any."""
    lines = f"{_TRACES}.filter((line) => line.name === '{name}')"
    wait_until(tab, f"{lines}.some((line) => line.x.length)")
    return tab.evaluate(f"{lines}.map((line) => Array.from(line.{axis}))")


def wait_until(tab, expression):
    """Playwright's own wait needs eval, which the page's security policy forbids."""
    for _ in range(PATIENCE_MS // 100):
        if tab.evaluate(expression):
            return
        tab.wait_for_timeout(100)
    raise AssertionError(f"never true: {expression}")


def wait_for_plots_to_advance(tab):
    outline = "document.querySelector('#plots .scatterlayer path.js-line').getAttribute('d')"
    last = drawn(tab, "voltage_v", "x")[0][-1]
    wait_until(tab, f"{_TRACES}[0].x.at(-1) > {last}")
    assert tab.evaluate(outline)
