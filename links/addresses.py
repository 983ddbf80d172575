"""The addresses, networks and certificates that an operator gives a link, checked before anything starts."""

import ssl
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path

from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

Network = IPv4Network | IPv6Network


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def endpoint(option: str, text: str, tls: ssl.SSLContext | None = None) -> Endpoint:
    """With no host, it is on loopback."""
    host, _, port = text.strip().rpartition(":")
    host = host.strip("[]") or "127.0.0.1"
    named = host.isascii() and all(0 < len(label) < 64 for label in host.split(".")) and "/" not in host
    if not (named and port.isascii() and port.isdigit() and int(port[:6]) < 65_536):
        raise InputError(
            Fault(f"{option} {quoted(text)}", "this is not a host and a port.", "Write it as 127.0.0.1:2575.")
        )
    return Endpoint(host, int(port), tls)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def networks(texts: Iterable[str]) -> list[Network]:
    found = []
    for text in texts:
        try:
            found.append(ip_network(text.strip(), strict=False))
        except ValueError:
            cause = "this is not an IP address or network."
            raise InputError(Fault(f"--allow {quoted(text)}", cause, "Write it as 10.1.2.3 or 10.1.2.0/24.")) from None
    return found


def server_tls(certificate: Path | None, key: Path | None, authority: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with _explained(certificate):
        context.load_cert_chain(certificate, key, password="")
    if authority:
        context.verify_mode = ssl.CERT_REQUIRED
        with _explained(authority):
            context.load_verify_locations(authority)
    return context


def client_tls(authority: Path, certificate: Path | None = None, key: Path | None = None) -> ssl.SSLContext:
    with _explained(authority):
        context = ssl.create_default_context(cafile=authority)
    if certificate:
        with _explained(certificate):
            context.load_cert_chain(certificate, key, password="")
    return context


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = (
            "this is not a usable certificate, or not with that key"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InputError(Fault(str(path), f"{cause}.", "Give files in PEM, and a key with no passphrase.")) from None
