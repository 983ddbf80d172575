"""Real Chromium for the tests of pages, and a real server to point it at."""

import os
import shutil
import threading
from contextlib import contextmanager

import pytest

from sooner.web.guard import Server

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@contextmanager
def chromium():
    """Use it in a module-scoped fixture: Playwright keeps an event loop running, which async tests cannot share."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium is on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def new_page(browser, width=1366, height=800, **options):
    """A page with no cookies. A script error, a dialog, a breach of policy or an outside request fails the test."""
    context = browser.new_context(viewport={"width": width, "height": height}, **options)
    context.set_default_timeout(20_000)
    page, faults = context.new_page(), []
    local = ("http://127.0.0.1:", "http://localhost:", "file:", "data:", "blob:")
    page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    page.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(local) or faults.append(f"request: {request.url}"))
    try:
        yield page
    finally:
        context.close()
    assert not faults, faults


@contextmanager
def served(app, **options):
    """The application behind its guard, on a free loopback port. The server has `url`, `origin` and `token`."""
    server = Server(app, **options)
    thread = threading.Thread(target=server.serve_forever, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.should_exit = True
        thread.join()
