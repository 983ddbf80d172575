"""Gateways, catalogues and the public address, as an operator may get them wrong."""

import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po
from mail_server import MailServer

from sooner.schedule.errors import InputError
from sooner.web import portal
from sooner.web.portal.gateways import Gateway
from sooner.web.portal.languages import Languages
from sooner.web.portal.settings import Settings, checked_public_url

SETTINGS = Settings("https://clinic.example.org", hospital_name="Hôpital St Anna, Noord", calling_code="31")
FOLDER = Path(portal.__file__).parent


@pytest.fixture(scope="module")
def server():
    with MailServer() as running:
        yield running


@pytest.mark.parametrize("local", ["ana", "ana+scan", "o'brien", "a&bcc=b", "a#b", "A.B-c_d"])
def test_mail_goes_as_plain_text_to_that_address_and_no_other(server, local, caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    assert Gateway("email", server.url, SETTINGS).send(f"{local}@example.org", "Verzet", "Eén link")
    mail = server.mails[-1]
    assert (mail.to, mail.text.strip()) == ([f"{local}@example.org"], "Eén link")
    assert mail.message.get_content_type() == "text/plain"
    assert mail.message["from"].addresses[0].display_name == SETTINGS.hospital_name
    assert not [record for record in caplog.records if record.name.startswith("apprise")]


@pytest.mark.parametrize("address", ["", "a@example.org,b@example.org", "nobody"])
def test_an_address_that_apprise_would_misread_is_not_sent_to(server, address):
    before = len(server.mails)
    assert not Gateway("email", server.url, SETTINGS).send(address, "Subject", "Text")
    assert len(server.mails) == before


def test_a_mail_server_that_is_down_is_a_failure():
    assert not Gateway("email", MailServer().url, SETTINGS).send("ana@example.org", "Subject", "Text")


def test_an_sms_provider_gets_the_number_with_its_calling_code():
    received = []

    class Provider(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Provider) as provider:
        threading.Thread(target=provider.handle_request, daemon=True).start()
        gateway = Gateway("sms", f"json://127.0.0.1:{provider.server_port}/sms?:to={{to}}", SETTINGS)
        assert gateway.send("0612345678", "", "A link")
    assert [(each["to"], each["message"]) for each in received] == [("+31612345678", "A link")]


@pytest.mark.parametrize(
    "url",
    [
        "mailto://user:hunter2@127.0.0.1?from=a@example.org",
        "mailto://user:hunter2@127.0.0.1?from=a@example.org&to={to},boss@example.org",
        "mailto://user:hunter2@127.0.0.1?from={to}&to=boss@example.org",
        "pigeon://user:hunter2@127.0.0.1/{to}",
    ],
)
def test_a_url_that_cannot_reach_one_patient_is_refused_without_showing_it(url):
    with pytest.raises(InputError, match="SOONER_EMAIL") as refusal:
        Gateway("email", url, SETTINGS)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "url", ["http://example.org", "http://127.0.0.1.example.org", "http://localhost@example.org", "example.org",
            "https://", "https://example.org/?a", "https://example.org:port", "ftp://localhost", "http://[::1"]
)  # fmt: skip
def test_a_public_address_must_be_plain_and_encrypted(url):
    with pytest.raises(InputError, match="--public-url"):
        checked_public_url(url)


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1:8570", "http://localhost", "http://[::1]:80", "https://a.example/my"]
)
def test_a_good_public_address_loses_only_its_final_slash(url):
    assert checked_public_url(f"{url}/") == url


def test_the_dutch_catalogue_has_every_text_and_no_other():
    methods = [("**.py", "python"), ("**.html", "jinja2")]
    options = {"**.html": {"trimmed": "true", "newstyle_gettext": "true", "silent": "false"}}
    used = {message for _, _, message, _, _ in extract_from_dir(FOLDER, methods, options)}
    with (FOLDER / "locales/nl.po").open("rb") as file:
        assert {message.id for message in read_po(file) if message.id and message.string} == used


@pytest.mark.parametrize(
    ("stated", "tag"), [("Dutch", "nl"), ("nederlands", "nl"), ("dut", "nl"), ("English", "en"), ("Klingon", "en")]
)
def test_a_language_is_known_by_its_name_too(stated, tag):
    assert Languages().closest(stated).tag == tag


def test_a_hospital_adds_a_language_or_changes_a_wording(tmp_path):
    (tmp_path / "ar.po").write_text('msgid "Continue"\nmsgstr "متابعة"\n', "utf-8")
    (tmp_path / "nl.po").write_text('msgid "Continue"\nmsgstr "Ga door"\n')
    languages = Languages("nl", tmp_path)
    arabic, dutch = languages.closest("ar-EG"), languages.closest("sw")
    assert (arabic.gettext("Continue"), arabic.gettext("Now"), arabic.direction) == ("متابعة", "Now", "rtl")
    assert (dutch.gettext("Continue"), dutch.gettext("Now")) == ("Ga door", "Nu")


@pytest.mark.parametrize(
    "text", ['msgid "On %(day)s"\nmsgstr "Am %(tag)s"\n', 'msgid "All"\nmsgstr "100%"\n', "Weiter"]
)
def test_a_catalogue_that_would_break_a_page_is_refused_at_the_start(tmp_path, text):
    (tmp_path / "de.po").write_text(text)
    with pytest.raises(InputError, match=r"de\.po"):
        Languages("en", tmp_path)
