import subprocess
import sys
from contextlib import closing, contextmanager

import httpx
import pytest
from browser import chromium, new_page, served
from playwright.sync_api import expect
from traced import MARKUP, forged, renamed, rows_of, traced, write

from sooner.broker.traces.storing.writer import LiveTraceWriter
from sooner.web.viewer.app import viewer

expect.set_options(timeout=20_000)
CHOSEN = '.row[aria-selected="true"]'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    return rows_of(traced(tmp_path_factory.mktemp("run"), protocol="mpaex"))


@contextmanager
def viewing(browser, path):
    with served(viewer(path)) as server, new_page(browser) as page:
        page.goto(server.url)
        yield page


def first(rows, kind, sender=None):
    return next(row for row in rows if row.kind == kind and sender in (None, row.sender))


def is_chosen(page, row):
    expect(page.locator(CHOSEN)).to_have_id(f"row-{row.seq}")
    expect(page.locator("#panel-message")).to_contain_text(f"{row.id} (row {row.seq})")


def test_filter_read_a_body_and_follow_its_cause_with_markup_in_a_name(browser, rows, tmp_path):
    rows = renamed(rows, "ben", MARKUP)
    vote = first(rows, "deal.vote", f"patient:{MARKUP}")
    prepare = next(row for row in rows if row.id == vote.cause)
    with viewing(browser, forged(tmp_path / "trace.db", rows)) as page:
        expect(page.locator("#deals")).to_contain_text("Patient ana finishes 3 days sooner")
        expect(page.locator("#deals")).to_contain_text(f"{MARKUP} gave way")
        page.get_by_label("Kind").select_option("deal.vote")
        page.get_by_role("button", name="Filter", exact=True).click()
        expect(page.locator(".row")).to_have_count(3)
        expect(page.locator("#lanes")).to_contain_text(MARKUP)

        page.click(f"#row-{vote.seq}")
        expect(page.locator("#body")).to_contain_text('"yes"')
        expect(page.locator(CHOSEN)).to_contain_text("✓")
        page.click("#cause button")  # the filter hides the cause, and gives way
        is_chosen(page, prepare)
        expect(page.locator("#body")).to_contain_text("2020-03-05")
        page.go_back()
        is_chosen(page, vote)
        expect(page.locator(".row")).to_have_count(3)

        page.get_by_role("tab", name="Why?").click()
        page.fill("#appointment", "ana-ct")
        page.keyboard.press("Enter")
        expect(page.locator("#story")).to_contain_text(f"Patient {MARKUP} gave way")
        assert page.locator("img").count() == 0

        page.fill("#since", "soon")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text('From: "soon" is not an ISO 8601 date')
        page.get_by_role("button", name="Remove the filter From").click()
        expect(page.get_by_role("alert")).to_be_hidden()


def test_the_keyboard_alone_pages_and_follows_causes(browser, rows, tmp_path):
    assert len(rows) > 60
    with viewing(browser, forged(tmp_path / "trace.db", rows)) as page:
        page.wait_for_selector("#deals button")

        def press(*keys):
            for key in keys:
                page.keyboard.press(key)

        press("Tab", "Enter", "Home")
        is_chosen(page, rows[0])
        press(*["PageDown"] * 6, "ArrowDown")
        is_chosen(page, rows[60])
        press("End", "ArrowLeft")
        is_chosen(page, next(row for row in rows if row.id == rows[-1].cause))
        press("ArrowRight")
        is_chosen(page, rows[-1])
        press("/")
        expect(page.locator("#agent")).to_be_focused()
        page.keyboard.type("cho\n")
        expect(page.locator(".row")).to_have_count(sum("patient:cho" in (r.sender, r.recipient) for r in rows))


def test_it_follows_a_site_until_a_message_is_chosen(browser, rows, tmp_path):
    with closing(LiveTraceWriter(tmp_path / "trace.db", 1)) as writer, viewing(browser, tmp_path) as page:
        expect(page.locator("#empty")).to_be_visible()
        write(writer, rows[:-1])
        expect(page.locator(f"#row-{rows[-2].seq}")).to_be_in_viewport()
        expect(page.locator("#deals")).to_contain_text("committed")
        page.click(f"#row-{rows[-2].seq}")
        expect(page.get_by_label("Follow live")).not_to_be_checked()
        write(writer, rows[-1:])
        expect(page.locator("#about")).to_contain_text(f"{len(rows)} messages")
        assert page.locator(f"#row-{rows[-1].seq}").count() == 0
        page.get_by_label("Follow live").check()
        expect(page.locator(f"#row-{rows[-1].seq}")).to_be_in_viewport()


def test_the_command_serves_only_whoever_has_the_printed_token(rows, tmp_path):
    command = [sys.executable, "-m", "sooner.cli", "trace", "view", forged(tmp_path / "t.db", rows), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            with httpx.Client(base_url=url.partition("?")[0], trust_env=False, timeout=30) as client:
                assert url.startswith("http://127.0.0.1:") and client.get("api/messages").status_code == 401
                client.get(url)
                assert client.get("api/messages").json()["rows"][0]["id"] == rows[0].id
        finally:
            server.terminate()
