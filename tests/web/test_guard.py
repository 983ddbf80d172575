from typing import Annotated

import httpx
import pytest
from browser import served
from fastapi import Body, FastAPI

from sooner.schedule.errors import InputError
from sooner.web.guard import Server
from sooner.web.serving import MOST_BODY_BYTES


@pytest.fixture(scope="module")
def server():
    app = FastAPI()
    app.api_route("/", methods=["GET", "POST"])(lambda: {"patient": "ana"})
    app.get("/broken")(lambda: {}["patient ana"])

    @app.post("/length")
    def length(text: Annotated[str, Body()]):
        return len(text)

    with served(app, names=("desk.example",)) as server:
        yield server


@pytest.fixture(scope="module")
def shared_client(server):
    with httpx.Client(base_url=server.origin, trust_env=False) as client:
        yield client


@pytest.fixture
def stranger(shared_client):
    shared_client.cookies.clear()
    return shared_client


@pytest.fixture
def user(stranger, server):
    stranger.get(server.url)
    return stranger


def test_it_listens_on_loopback_alone(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong", "?token=%C3%A9%FF"])
def test_nothing_is_shown_without_the_token(stranger, query):
    response = stranger.get(f"/{query}", headers={"authorization": "Bearer wrong"})
    assert response.status_code == 401
    assert "ana" not in response.text
    assert not stranger.cookies


def test_signing_in_takes_the_token_out_of_the_address_and_keeps_the_rest(stranger, server):
    response = stranger.get(f"{server.url}&deal=r1-7")
    assert response.headers["location"] == "/?deal=r1-7"
    cookie = response.headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and server.token not in cookie
    assert stranger.get("/").json() == {"patient": "ana"}


def test_signing_in_never_leads_to_another_host(stranger, server):
    assert (
        stranger.get(f"{server.origin}//other.example/?token={server.token}").headers["location"] == "/other.example/"
    )


def test_a_script_sends_the_token_in_a_header(stranger, server):
    assert stranger.post("/", headers={"authorization": f"Bearer {server.token}"}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [{"origin": "http://other.example"}, {"origin": "http://127.0.0.1:1"}, {"origin": "null"}]
    + [{"sec-fetch-site": site} for site in ("cross-site", "same-site")],
)
def test_other_sites_can_neither_read_nor_change(user, headers):
    assert user.get("/", headers=headers).status_code == 403
    assert user.post("/", headers={**headers, "sec-fetch-dest": "document"}).status_code == 403


def test_a_change_by_cookie_must_name_this_origin(user, server):
    assert user.post("/").status_code == 403
    assert user.post("/", headers={"origin": server.origin}).status_code == 200


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("Desk.example", 200)]
    + [(host, 421) for host in ("rebound.example", "127.0.0.1.example", "x@localhost", "[", "")],
)
def test_only_known_host_names_are_answered(stranger, server, host, status):
    assert stranger.get("/", headers={"host": host, "authorization": f"Bearer {server.token}"}).status_code == status


def test_every_answer_forbids_inline_script_framing_and_caching(stranger, server):
    for response in stranger.get("/"), stranger.get(server.url), stranger.get("/"), stranger.get("/missing"):
        policy = response.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        assert response.headers["cache-control"] == "no-store"


def test_a_failure_is_logged_without_its_text(user, capsys):
    assert user.get("/broken", headers={"connection": "close"}).status_code == 500
    user.get("/")  # one loop serves both, so the log line is out by now
    log = capsys.readouterr().err
    assert "error=KeyError" in log and "ana" not in log


def test_a_taken_port_gets_a_remedy(server):
    with pytest.raises(InputError, match=r"already in use.*\n.*--port"):
        Server(FastAPI(), port=server.socket.getsockname()[1])


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_refused_whether_or_not_it_states_its_length(stranger, server, chunked):
    def post(size):
        body = b'"' + b"x" * (size - 2) + b'"'
        headers = {"authorization": f"Bearer {server.token}", "content-type": "application/json"}
        return stranger.post("/length", content=iter([body]) if chunked else body, headers=headers)

    assert post(MOST_BODY_BYTES).json() == MOST_BODY_BYTES - 2
    refused = post(MOST_BODY_BYTES + 1)
    assert refused.status_code == 413 and "limit" in refused.json()["detail"]


@pytest.mark.parametrize(
    ("headers", "scheme"),
    [
        ({"host": "desk.example"}, "https"),
        ({"host": "desk.example:8443"}, "https"),
        ({"host": "localhost", "x-forwarded-proto": "https"}, "https"),
        ({"host": "localhost", "forwarded": 'for=192.0.2.1;proto="https"'}, "https"),
        ({"host": "desk.example", "x-forwarded-proto": "http"}, "http"),
        ({"host": "localhost"}, "http"),
    ],
)
def test_behind_a_tls_proxy_the_cookie_is_secure_and_a_redirect_stays_on_https(stranger, server, headers, scheme):
    assert ("Secure" in stranger.get(server.url, headers=headers).headers["set-cookie"]) == (scheme == "https")
    redirect = stranger.get("/broken/", headers={**headers, "authorization": f"Bearer {server.token}"})
    assert redirect.headers["location"] == f"{scheme}://{headers['host']}/broken"


def test_signing_out_ends_the_session_at_the_server(user, server):
    cookies = dict(user.cookies)
    assert user.post("/logout", headers={"origin": server.origin}).status_code == 303
    user.cookies.update(cookies)
    assert user.get("/").status_code == 401
