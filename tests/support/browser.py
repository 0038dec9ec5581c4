"""A real browser: the Chromium on PATH, which Playwright drives."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 60_000

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need chromium on PATH"
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=_QUIET) as one,
    ):
        yield one


# Playwright keeps an event loop running, which would trouble other modules' tests if it outlived this one's.
@pytest.fixture(scope="module")
def browser():
    with chromium() as one:
        yield one


@pytest.fixture
def open_page(browser):
    """open_page(url, width=1920, **context options). A script error or an outside request fails the test."""
    contexts, faults = [], []

    def open_one(url, width=1920, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 1080}, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        own = (urlsplit(url).netloc, "")
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda sent: urlsplit(sent.url).netloc in own or faults.append(sent.url))
        page.goto(url)
        return page

    yield open_one
    for context in contexts:
        context.close()
    assert not faults


def accessibility_faults(page):
    """All that axe finds, however minor."""
    found = Axe().run(page).response["violations"]
    return [(fault["id"], fault["impact"], [node["html"] for node in fault["nodes"][:3]]) for fault in found]
