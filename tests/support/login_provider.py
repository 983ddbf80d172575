"""An OpenID Connect provider on loopback, with a few made-up members of staff."""

import logging
import os
from contextlib import contextmanager
from unittest import mock

from oidc_provider_mock import User, run_server_in_thread

STAFF = (
    User(sub="rita", claims={"preferred_username": "rita", "name": "Rita Okafor", "groups": ["radiology-desk", "all"]}),
    User(sub="bo", claims={"preferred_username": "bo", "groups": ["radiology-desk", "cardiology-desk"]}),
    User(sub="olga", claims={"preferred_username": "olga", "name": "Olga Lind", "groups": "planning"}),
    User(sub="porter", claims={"groups": ["all"], "realm_access": {"roles": ["planning"]}}),
)


@contextmanager
def login_provider():
    """Gives its issuer address."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # The provider is built on Authlib too, and serves plain HTTP only when told that it may.
    with (
        mock.patch.dict(os.environ, AUTHLIB_INSECURE_TRANSPORT="1"),
        run_server_in_thread(require_nonce=True, user_claims=STAFF) as server,
    ):
        yield f"http://localhost:{server.server_port}"


def logins_file(folder, issuer, more=""):
    (folder / "secret").write_text("a-secret-for-the-tests\n")
    (path := folder / "logins.toml").write_text(f"""
issuer = "{issuer}"
client_id = "sooner-desk"
client_secret_file = "secret"
{more}

[groups]
radiology-desk = "radiology"
cardiology-desk = ["cardiology"]
planning = "*"
""")
    return path


def sign_in(http, origin, who):
    """As a browser would, with an httpx client. Gives the last response."""
    at_provider = http.get(f"{origin}/login").headers["location"]
    return http.post(at_provider, data={"sub": who}, follow_redirects=True)
