"""Personal logins, against an independent OpenID Connect provider on loopback."""

import time

import httpx
import pytest
from browser import served
from fastapi import FastAPI, Request
from login_provider import login_provider, logins_file, sign_in

from sooner.schedule.errors import InputError
from sooner.web.logins import read_logins

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:authlib")
KNOWN = ("radiology", "cardiology")


@pytest.fixture(scope="module")
def issuer():
    with login_provider() as issuer:
        yield issuer


def guarded(path, departments=KNOWN):
    app = FastAPI()

    @app.get("/")
    def who(request: Request):
        return request.user and [request.user.login, request.user.name, sorted(request.user.departments)]

    return served(app, logins=read_logins(path, KNOWN, departments))


@pytest.fixture(scope="module")
def server(issuer, tmp_path_factory):
    with guarded(logins_file(tmp_path_factory.mktemp("logins"), issuer)) as server:
        yield server


@pytest.fixture(scope="module")
def shared_client():
    with httpx.Client(trust_env=False) as client:
        yield client


@pytest.fixture
def http(shared_client):
    shared_client.cookies.clear()
    return shared_client


def test_a_persons_groups_give_their_departments(http, server):
    assert sign_in(http, server.origin, "rita").json() == ["rita", "Rita Okafor", ["radiology"]]
    assert sign_in(http, server.origin, "bo").json() == ["bo", "bo", ["cardiology", "radiology"]]


def test_the_token_still_works(http, server):
    assert http.get(server.origin, headers={"authorization": f"Bearer {server.token}"}).json() is None


def test_someone_in_no_group_is_told_so_and_sees_nothing(http, server):
    assert "is in no group" in sign_in(http, server.origin, "porter").text
    assert http.get(server.origin).status_code == 401


def test_a_group_of_another_department_does_not_open_this_departments_desk(http, issuer, tmp_path):
    with guarded(logins_file(tmp_path, issuer), ["cardiology"]) as server:
        assert sign_in(http, server.origin, "rita").status_code == 401
        assert sign_in(http, server.origin, "bo").json()[2] == ["cardiology"]


def test_the_providers_answer_works_once_and_only_in_the_browser_that_asked(http, server):
    asking = http.get(f"{server.origin}/login").headers["location"]
    assert "code_challenge=" in asking and "nonce=" in asking
    callback, cookies = http.post(asking, data={"sub": "rita"}).headers["location"], dict(http.cookies)
    for kept, status in ({}, 401), (cookies, 303), (cookies, 401):
        http.cookies = kept
        assert http.get(callback).status_code == status


def test_a_session_ends_after_its_hours(http, server, monkeypatch):
    assert sign_in(http, server.origin, "rita").status_code == 200
    later = time.time() + 10 * 3600 + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert http.get(server.origin).status_code == 401


def test_groups_may_stand_in_a_nested_claim(http, issuer, tmp_path):
    more = 'groups_claim = "realm_access.roles"\nlogin_claim = "sub"'
    with guarded(logins_file(tmp_path, issuer, more)) as server:
        assert sign_in(http, server.origin, "porter").json() == ["porter", "porter", ["*"]]


def test_a_token_from_another_issuer_is_refused(http, server, monkeypatch):
    monkeypatch.setattr(server.config.app._app._logins.settings, "issuer", "https://login.example")
    assert sign_in(http, server.origin, "rita").status_code == 401


def test_a_provider_that_does_not_answer_is_named_as_the_cause(http, issuer, tmp_path):
    with guarded(logins_file(tmp_path, f"{issuer}/nothing-here")) as server:
        assert "cannot be reached" in http.get(f"{server.origin}/login").text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("https://login", "http://login", "not an https address"),
        ('= "radiology"', '= "radiolgy"', r"groups.radiology-desk: there is no department.*\n.*radiology"),
        ("client_id", "clientid", "Did you mean client_id"),
        ('"secret"', '"missing"', "client secret"),
    ],
)
def test_a_fault_in_the_logins_file_is_explained(tmp_path, old, new, words):
    path = logins_file(tmp_path, "https://login.example")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_logins(path, KNOWN, KNOWN)
