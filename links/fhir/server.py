"""Requests to one FHIR server: tokens, pages, pauses that it asks for, and limits on what it may send.

An error's text names the kind of resource and the status, but never a URL or a reply, which may name a patient.
"""

import asyncio
import json
import math
import ssl
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from sooner.formats.fhir.containers import Json
from sooner.links.addresses import is_loopback
from sooner.links.fhir.credentials import Bearer, Smart
from sooner.schedule.errors import Fault, InputError

LARGEST_REPLY = 64 << 20
_MOST_RESOURCES = 1_000_000
_PAGE = 500
_LONGEST_PAUSE_SECONDS = 3_600
_FHIR_JSON = "application/fhir+json"


class ServerError(Exception):
    """No usable reply came. The request may have been carried out."""


class UnsentError(ServerError):
    """The request certainly had no effect."""


class UnofferedError(ServerError):
    """The server has no such search."""


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: Json
    """Empty unless it was a JSON object."""
    headers: httpx.Headers


def checked_url(place: str, text: str, plain_http: bool) -> httpx.URL:
    """Patients' details and the token cross a network unencrypted only on the operator's word."""
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL("")
    if url.scheme not in ("http", "https") or not url.host or url.userinfo or url.query or (url.port or 0) > 65_535:
        cause = "this is not an http or https address with no password and no query."
        raise InputError(Fault(place, cause, "Write it as https://ehr.example.org/fhir."))
    if url.scheme == "http" and not (is_loopback(url.host) or plain_http):
        raise InputError(
            Fault(place, "http would send patients' details unencrypted.", "Use https, or pass --plain-http.")
        )
    return url


class Server:
    def __init__(
        self,
        base: httpx.URL,
        credentials: Bearer | Smart | None = None,
        tls: ssl.SSLContext | None = None,
        timeout_seconds: float = 15,
        writes: bool = False,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self.base = base.copy_with(path=base.path.rstrip("/") + "/")
        self.timeout_seconds = timeout_seconds
        self.time: float | None = None
        """The server's own, as of its latest reply."""
        self._credentials, self._writes = credentials, writes
        # The environment may name a proxy, which is trusted only with what is encrypted.
        proxied = base.scheme == "https" and transport is None and not is_loopback(base.host)
        self._http = httpx.AsyncClient(
            verify=tls or True, timeout=timeout_seconds, trust_env=proxied, transport=transport
        )
        self._token, self._token_ends = "", 0.0
        self._quiet_until = 0.0

    async def close(self) -> None:
        await self._http.aclose()

    async def search(self, kind: str, query: Mapping[str, str]) -> list[Json]:
        """Every page. A reply that is cut short raises, so what is returned is all that there is."""
        first = self.base.join(kind).copy_merge_params({**query, "_count": str(_PAGE)})
        found: dict[str, Json] = {}
        url, asked, given = first, set[httpx.URL](), 0
        while True:
            asked.add(url)
            page, next_url, total = self._page(kind, await self.request("GET", url), url == first)
            before, given = len(found), given + len(page)
            found |= {resource["id"]: resource for resource in page}
            if next_url is None and (total is None or given >= total):
                return list(found.values())
            # Some servers give a total and no link to the next page.
            url = url.join(next_url) if next_url else first.copy_merge_params({"_offset": str(given)})
            if url in asked or (next_url is None and len(found) == before) or len(asked) + given > _MOST_RESOURCES:
                raise ServerError(f"The server's pages of {kind} resources do not come to an end, or leave some out.")

    async def read(self, reference: str) -> Reply:
        """A reply of 200 holds that very resource."""
        reply = await self.request("GET", self.base.join(reference))
        if reply.status == 200 and f"{reply.body.get('resourceType')}/{reply.body.get('id')}" != reference:
            raise ServerError(f"The server's reply is not the {reference.partition('/')[0]} that was asked for.")
        return reply

    async def request(self, method: str, url: httpx.URL, body: Json | None = None, version: str | None = None) -> Reply:
        if (url.scheme, url.host, url.port) != (self.base.scheme, self.base.host, self.base.port):
            raise UnsentError("The server links to a page at another address, which is not followed. Check BASE_URL.")
        headers = {"Accept": _FHIR_JSON, **({"If-Match": version} if version else {})}
        if body is not None:
            headers |= {"Content-Type": _FHIR_JSON, "Prefer": "return=representation"}
        content, renewed = None if body is None else json.dumps(body).encode(), False
        for tries in range(6):
            pause = self._quiet_until - time.monotonic()
            if body is not None and pause > 2 * self.timeout_seconds:  # a deal is held meanwhile
                break
            await asyncio.sleep(max(pause, 0))
            reply = await self._send(method, url, headers | await self._authorisation(), content=content)
            if reply.status == 401 and self._credentials and not renewed:
                self._token, renewed = "", True
            elif reply.status == 401:
                raise UnsentError("The server does not accept the link's credentials (HTTP 401).")
            elif reply.status == 429 or (reply.status == 503 and "Retry-After" in reply.headers):
                self._quiet_until = time.monotonic() + self._pause_asked(reply, 2**tries)
            else:
                return reply
        raise UnsentError("The server keeps asking the link to wait (HTTP 429 or 503).")

    def _page(self, kind: str, reply: Reply, first: bool) -> tuple[list[Json], str | None, int | None]:
        if reply.status != 200:
            error = UnofferedError if first and reply.status in (404, 405, 501) else ServerError
            raise error(f"The server answers a search for {kind} resources with HTTP {reply.status}.")
        try:
            resources = [entry["resource"] for entry in reply.body.get("entry") or ()]
            page = [resource for resource in resources if resource["resourceType"] == kind]
            issues = (issue for r in resources if r["resourceType"] == "OperationOutcome" for issue in r["issue"])
            links = {link["relation"]: link["url"] for link in reply.body.get("link") or ()}
            total, next_url = reply.body.get("total"), links.get("next")
            sound = reply.body["resourceType"] == "Bundle" and all(is_id(resource["id"]) for resource in page)
            if sound and not any(issue["severity"] in ("error", "fatal") for issue in issues):
                return page, next_url and str(httpx.URL(next_url)), total if type(total) is int else None
        except (KeyError, TypeError, httpx.InvalidURL):
            pass
        raise ServerError(f"The server's reply to a search for {kind} resources is not a whole FHIR Bundle.")

    async def _send(self, method: str, url: httpx.URL, headers: Mapping[str, str], **body: Any) -> Reply:
        try:
            # A server that sends a byte now and then would never meet the client's own time-out.
            async with (
                asyncio.timeout(4 * self.timeout_seconds),
                self._http.stream(method, url, headers={**headers, "Accept-Encoding": "gzip"}, **body) as response,
            ):
                data = await _limited(response)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout) as error:
            why = "its certificate is not trusted" if "CERTIFICATE" in str(error) else "it takes no connection"
            raise UnsentError(f"The server cannot be reached: {why}.") from None
        except (httpx.HTTPError, OSError, zlib.error):
            raise ServerError("The server did not answer in time, or broke off.") from None
        self.time = _http_date(response.headers.get("Date", "")) or None
        try:
            parsed = json.loads(data)
        except (ValueError, RecursionError):
            parsed = None
        return Reply(response.status_code, parsed if isinstance(parsed, dict) else {}, response.headers)

    def _pause_asked(self, reply: Reply, otherwise: float) -> float:
        text = reply.headers.get("Retry-After", "").strip()
        if text.isascii() and text.isdigit():
            return min(int(text[:9]), _LONGEST_PAUSE_SECONDS)
        until = _http_date(text)
        return min(until - (self.time or time.time()), _LONGEST_PAUSE_SECONDS) if until else otherwise

    async def _authorisation(self) -> dict[str, str]:
        if self._credentials and (not self._token or time.monotonic() > self._token_ends):
            try:
                if isinstance(self._credentials, Bearer):
                    self._token, self._token_ends = self._credentials.token(), math.inf
                else:
                    await self._fetch_token(self._credentials)
            except (ServerError, InputError) as error:
                raise UnsentError(f"The link has no token. {str(error).splitlines()[0]}") from None
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    async def _fetch_token(self, smart: Smart) -> None:
        accept = {"Accept": "application/json"}
        if not (url := smart.token_url):
            found = await self._send("GET", self.base.join(".well-known/smart-configuration"), accept)
            url = str(found.body.get("token_endpoint") or "")
            if not url:
                raise ServerError("The server names no token endpoint: pass --token-url.")
            checked_url("its token endpoint", url, self.base.scheme == "http")
        reply = await self._send("POST", httpx.URL(url), accept, data=smart.form(url, self._writes))
        token, seconds = reply.body.get("access_token"), reply.body.get("expires_in")
        if reply.status != 200 or not isinstance(token, str):
            raise ServerError(f"The token endpoint answers with HTTP {reply.status}.")
        self._token = Bearer(token).token()
        self._token_ends = time.monotonic() + 0.8 * (seconds if isinstance(seconds, int | float) else 300)


async def _limited(response: httpx.Response) -> bytes:
    """It is unpacked here, since httpx would unpack a small reply into any amount of memory."""
    data, packed = bytearray(), response.headers.get("Content-Encoding", "").lower() == "gzip"
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16)
    async for chunk in response.aiter_raw():
        data += unpacker.decompress(chunk, LARGEST_REPLY + 1 - len(data)) if packed else chunk
        if len(data) > LARGEST_REPLY:
            raise ServerError(f"The server's reply is larger than the limit of {LARGEST_REPLY >> 20} MB.")
    return bytes(data)


def is_id(id: object) -> bool:
    """It goes into URLs. Some servers' ids are longer than FHIR allows, or have an underscore."""
    plain = isinstance(id, str) and id.isascii() and id.replace("-", "a").replace(".", "a").replace("_", "a").isalnum()
    return plain and bool(str(id).strip("."))


def _http_date(text: str) -> float:
    try:
        return parsedate_to_datetime(text).timestamp()
    except (ValueError, TypeError, OverflowError):
        return 0
