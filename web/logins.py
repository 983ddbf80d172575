"""Personal logins through OpenID Connect: the logins file, and the two steps of signing in at a provider.

Authlib does the protocol (the code flow with PKCE, and the checks of state, nonce and signature). This module says
who the person is and which departments their groups give them. It keeps no session: `web.guard` does.
"""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from starlette.requests import Request
from starlette.responses import Response

from sooner.broker.logs import warn
from sooner.formats.settings.toml import key_place, read_toml
from sooner.formats.values.cells import CellError
from sooner.schedule.errors import Fault, InputError, SoonerError, require_extra
from sooner.schedule.wording import listed, quoted

EVERY_DEPARTMENT = "*"
CALLBACK_PATH = "/login/callback"
_SECRET_VARIABLE = "SOONER_LOGIN_SECRET"
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_LONGEST_NAME = 100


def _safe_address(url: str) -> str:
    parts = urlsplit(url)
    if not parts.hostname or parts.scheme not in ("https", "http" if parts.hostname in _LOOPBACK_NAMES else ""):
        raise CellError(f"{quoted(url)} is not an https address.", "Use https://. Only localhost may use http://.")
    return url


def _bare_address(url: str) -> str:
    if urlsplit(_safe_address(url)).path.strip("/"):
        raise CellError(f"{quoted(url)} has a path.", "Give the desk a host name of its own, with no path.")
    return url.rstrip("/")


_Departments = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class LoginsFile(BaseModel):
    """docs/desk.md describes each key."""

    model_config = ConfigDict(extra="forbid")

    issuer: Annotated[str, AfterValidator(_safe_address)]
    client_id: str
    client_secret_file: str | None = None
    public_url: Annotated[str, AfterValidator(_bare_address)] | None = None
    scopes: list[str] = ["openid", "profile", "email"]
    login_claim: str | None = None
    groups_claim: str = "groups"
    session_hours: float = Field(10, gt=0, le=24 * 7)
    groups: dict[str, _Departments] = Field(min_length=1)


@dataclass(frozen=True)
class Person:
    login: str
    """What the history records."""
    name: str
    departments: frozenset[str]
    """It may hold EVERY_DEPARTMENT."""


class SignInError(SoonerError):
    """The text is for the person who tried."""


class Logins:
    """The provider is first contacted when someone signs in, so the desk starts, and its token works, without it."""

    def __init__(self, settings: LoginsFile, secret: str | None) -> None:
        require_extra("login", "authlib", "httpx")
        # It turns its own warnings on as it is imported, and they are for its programmers, not for an operator.
        with warnings.catch_warnings(record=True):
            from authlib.integrations.starlette_client import OAuth

        self.settings = settings
        self._provider = OAuth().register(
            "provider",
            client_id=settings.client_id,
            client_secret=secret,
            server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": " ".join(dict.fromkeys(["openid", *settings.scopes])),
                "code_challenge_method": "S256",
                "timeout": 15,
                "trust_env": urlsplit(settings.issuer).hostname not in _LOOPBACK_NAMES,
            },
        )

    async def begin(self, request: Request) -> Response:
        """Send the browser to the provider. What `finish` must check is left in `request.session`."""
        origin = self.settings.public_url or f"{request.url.scheme}://{request.headers['host']}"
        try:
            response: Response = await self._provider.authorize_redirect(request, origin + CALLBACK_PATH)
        except Exception as error:
            raise _failure(error) from None
        return response

    async def finish(self, request: Request) -> Person:
        """Who has come back from the provider."""
        try:
            claims = await self._claims(request)
        except Exception as error:
            raise _failure(error) from None
        names = [self.settings.login_claim] if self.settings.login_claim else ["preferred_username", "email", "sub"]
        login = next(filter(None, (_text(_claim(claims, name)) for name in names)), None)
        if login is None:
            raise SignInError(f"Your account has no {names[0]}. Ask the operator to check login_claim.")
        groups = _claim(claims, self.settings.groups_claim)
        groups = groups if isinstance(groups, list) else [groups]
        departments = frozenset(name for group in groups for name in self.settings.groups.get(str(group), ()))
        if not departments:
            raise SignInError(f"{login} is in no group that may use this desk. Ask the operator for access.")
        return Person(login, _text(claims.get("name")) or login, departments)

    async def _claims(self, request: Request) -> dict[str, Any]:
        issuer = self.settings.issuer.rstrip("/")
        expected = {
            "iss": {"essential": True, "values": [issuer, f"{issuer}/"]},
            "aud": {"essential": True, "value": self.settings.client_id},
        }
        token = await self._provider.authorize_access_token(request, claims_options=expected)
        if "id_token" not in token:
            raise KeyError("id_token")
        claims = dict(token["userinfo"])
        # Some providers keep the ID token small, and give the groups only when asked.
        if _claim(claims, self.settings.groups_claim) is None and "userinfo_endpoint" in self._provider.server_metadata:
            more = await self._provider.userinfo(token=token)
            if more.get("sub") == claims["sub"]:
                return {**more, **claims}
        return claims


def read_logins(path: Path, known: Collection[str], served: Collection[str]) -> Logins:
    """`known` are the hospital's departments. Groups for those that this desk does not serve admit nobody here."""
    settings = read_toml(path, LoginsFile)
    remedy = f'Use one of {listed(sorted(known), most=20)}, or "{EVERY_DEPARTMENT}" for all.'
    faults = [
        Fault(key_place(path, ["groups", group]), f"there is no department {quoted(name)}.", remedy)
        for group, names in settings.groups.items()
        for name in names
        if name not in (*known, EVERY_DEPARTMENT)
    ]
    if faults:
        raise InputError(*faults)
    groups = {
        g: [name for name in names if name in (*served, EVERY_DEPARTMENT)] for g, names in settings.groups.items()
    }
    return Logins(settings.model_copy(update={"groups": groups}), _secret(settings, path))


def _secret(settings: LoginsFile, path: Path) -> str | None:
    if settings.client_secret_file is None:
        return os.environ.get(_SECRET_VARIABLE) or None
    file = path.parent / settings.client_secret_file
    try:
        return file.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        remedy = "Put the client secret that the provider gave you in this file."
        raise InputError(Fault(str(file), f"{error.strerror}.", remedy)) from None


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """A claim by its whole name, which may be a URL, or else by a path such as `realm_access.roles`."""
    first, _, rest = name.partition(".")
    if name not in claims and isinstance(claims.get(first), Mapping):
        return _claim(claims[first], rest)
    return claims.get(name)


def _text(value: object) -> str:
    return "".join(filter(str.isprintable, value)).strip()[:_LONGEST_NAME] if isinstance(value, str) else ""


def _failure(error: Exception) -> SignInError:
    """Authlib, its JOSE library and whichever HTTP client it found each raise their own kinds."""
    code = _text(getattr(error, "error", None))
    warn("sign-in failed", error=type(error).__name__, code=code, claim=_text(getattr(error, "claim", None)))
    if any(kind.__name__ == "HTTPError" for kind in type(error).__mro__):
        return SignInError("The login provider cannot be reached. Try again, or tell the operator.")
    if code == "access_denied":
        return SignInError("The login provider did not let you in.")
    return SignInError("Signing in did not work, or took too long. Try again. If it fails again, tell the operator.")
