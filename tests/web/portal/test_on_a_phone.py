"""Nothing is simulated here: a real site, `sooner portal`, an SMTP server, and Chromium at a phone's width."""

import os
import signal
import subprocess
from contextlib import contextmanager
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import httpx
import pytest
from browser import chromium, new_page
from icalendar import Calendar
from mail_server import MailServer
from released import SOONER, free_port
from running_site import HOSPITAL, ZONE, eventually, running_site

NAME = '<img src=x onerror="alert(1)">Zoë & Silva'
SECRETS = ("Silva", "Benson", "@example.org", "1960-12-31", "0612345678")
WIDTH = 360


def day(ahead):
    return datetime.now(ZoneInfo(ZONE)).date() + timedelta(days=ahead)


def written(date):
    return f"{date.day} {date:%B %Y}"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("portal")
    with (
        running_site(folder, HOSPITAL.replace('"auto"', '"ask"')) as rig,
        MailServer() as server,
        chromium() as browser,
    ):
        yield SimpleNamespace(folder=folder, rig=rig, server=server, browser=browser, port=free_port())


@contextmanager
def portal(world, *options):
    address = "--port", str(world.port), "--public-url", f"http://127.0.0.1:{world.port}"
    environment = {**os.environ, "SOONER_EMAIL": world.server.url, "SOONER_SMS": ""}
    with (
        (world.folder / "portal.log").open("a") as log,
        subprocess.Popen(
            [*SOONER, "portal", world.rig.path, *address, *options], env=environment, stdout=log, stderr=log
        ) as process,
    ):
        try:
            yield
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def assert_fits_and_is_labelled(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTH
    assert page.locator("h1").count() == page.locator("main").count() == 1
    assert page.locator("script, img").count() == 0
    assert page.evaluate("[...document.querySelectorAll('input:not([type=hidden])')].every(i => i.labels.length)")
    heights = "[...document.querySelectorAll('button, .tick, summary')].map(e => e.offsetHeight).filter(Boolean)"
    assert all(height >= 44 for height in page.evaluate(heights))


def tab_to(page, locator):
    for _ in range(60):
        page.keyboard.press("Tab")
        if locator.evaluate("element => element === document.activeElement"):
            return
    pytest.fail("the keyboard cannot reach it")


def test_a_patient_follows_a_link_ticks_days_is_moved_and_gets_the_confirmation(world, sooner):
    site, server = world.rig.path, world.server
    (world.folder / "book.csv").write_text(
        "appointment,patient,resource,start,earliest,email\n"
        f"a,p1,MRI,{day(12)},{day(4)},zoe@example.org\n"
        f"b,p2,ECG,{day(9)}T10:00,{day(4)},\n"
    )
    (world.folder / "patients.csv").write_text("patient,name,email\np2,Ben Benson,ben@example.org\n")
    sooner("patient", site, "p1", "--name", NAME, "--born", "1960-12-31", "--phone", "06 1234 5678")
    sooner("load", site, world.folder / "book.csv", "--patients", world.folder / "patients.csv")

    with portal(world, "--hospital-name", "St Anna"), new_page(world.browser, WIDTH, 740) as page:
        [question] = eventually(lambda: server.to("zoe@example.org"), 120)
        [his] = eventually(lambda: server.to("ben@example.org"), 120)
        assert "MRI" not in question.message.as_string()

        page.goto(his.link)
        assert page.get_by_text("Ben Benson").is_visible()
        assert not any(hers in page.content() for hers in ("Silva", "MRI"))

        page.goto(question.link)
        assert_fits_and_is_labelled(page)
        page.get_by_label("Date of birth").fill("1960-12-13")
        page.get_by_role("button", name="Continue").click()
        assert "not the date that we have" in page.get_by_role("alert").inner_text()
        page.get_by_label("Date of birth").fill("1960-12-31")
        page.get_by_role("button", name="Continue").click()
        page.get_by_text(NAME).wait_for()
        assert_fits_and_is_labelled(page)

        for ticked in day(6), day(8):
            tab_to(page, page.get_by_role("checkbox", name=f" {written(ticked)}"))
            page.keyboard.press("Space")
        tab_to(page, page.get_by_role("button", name="Send my answer"))
        page.keyboard.press("Enter")
        assert "Thank you" in page.get_by_role("status").inner_text()

        eventually(lambda: len(server.to("zoe@example.org")) == 2, 120)
        confirmation = server.to("zoe@example.org")[1]
        assert confirmation.message["subject"] == "Your appointment has been moved"
        page.goto(confirmation.link)
        page.get_by_label("Date of birth").fill("1960-12-31")
        page.keyboard.press("Enter")
        assert written(day(6)) in page.locator(".appointments strong").inner_text()
        page.get_by_text("Change my times").click()
        assert_fits_and_is_labelled(page)
        with page.expect_download() as download:
            page.get_by_role("link", name="Add to my calendar").click()
        assert [event.start for event in Calendar.from_ical(download.value.path().read_bytes()).events] == [day(6)]
        assert page.context.cookies() == []

    # After a restart the old links work, and only the new message goes. Its link lasts a tenth of a second.
    sooner("book", site, "p2", "CT")
    with portal(world, "--link-days", "0.000001"), new_page(world.browser, WIDTH, 740) as page:
        eventually(lambda: len(server.to("ben@example.org")) >= 2, 120)
        short_lived = server.to("ben@example.org")[-1].link
        eventually(lambda: httpx.get(short_lived, trust_env=False, timeout=60).status_code == 404)
        page.goto(short_lived)
        assert page.get_by_role("heading", name="This link does not work").is_visible()
        assert_fits_and_is_labelled(page)
        assert page.goto(his.link).status == 200
        sooner("patient", site, "p2", "--revoke-links")
        assert page.goto(his.link).status == 404
    assert len(server.mails) == 4

    assert sooner("export", site / "portal", "--out", "all.csv", status=None).returncode
    kept = [
        world.folder / "portal.log",
        world.folder / "site.log",
        *site.glob("broker/*"),
        *site.glob("departments/*/*"),
    ]
    everything = b"".join(path.read_bytes() for path in kept if path.is_file())
    assert b"office.answer" in everything
    assert [secret for secret in (*SECRETS, question.link[-32:]) if secret.encode() in everything] == []
