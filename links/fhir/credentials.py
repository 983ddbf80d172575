"""How a link proves itself to a FHIR server: with a bearer token, or as a SMART backend service."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from sooner.schedule.errors import Fault, InputError

_ASSERTION_SECONDS = 240
"""SMART allows five minutes, and the two clocks may differ."""


@dataclass(frozen=True)
class Bearer:
    """A file is read again after each refusal, so that a token can be renewed without a restart."""

    source: Path | str

    def __repr__(self) -> str:
        return "Bearer(...)"

    def token(self) -> str:
        place = str(self.source) if isinstance(self.source, Path) else "SOONER_FHIR_TOKEN"
        try:
            text = self.source.read_text("utf-8-sig", "replace") if isinstance(self.source, Path) else self.source
        except OSError as error:
            raise InputError(Fault(place, f"{error.strerror}.", "Name the file that holds the token.")) from None
        if not (token := text.strip()) or not all("!" <= letter <= "~" for letter in token):
            raise InputError(Fault(place, "this is not one word of plain ASCII.", "Give the token and nothing else."))
        return token


class Smart:
    def __init__(
        self, client_id: str, key_file: Path, key_id: str | None, token_url: str | None, scope: str | None
    ) -> None:
        self.client_id, self.token_url, self._key_id, self._scope = client_id, token_url, key_id, scope
        remedy = "Give an RSA or P-384 private key in PEM, with no passphrase."
        try:
            key = load_pem_private_key(key_file.read_bytes(), None)
        except OSError as error:
            raise InputError(Fault(str(key_file), f"{error.strerror}.", remedy)) from None
        except (ValueError, TypeError):
            raise InputError(Fault(str(key_file), "this is not a private key that can be read.", remedy)) from None
        if not isinstance(key, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey) or key.key_size in (256, 521):
            raise InputError(Fault(str(key_file), "SMART does not use this kind of key.", remedy))
        self._key = key

    def form(self, token_url: str, writes: bool) -> dict[str, str]:
        """What is posted to the token endpoint. It asks for no more than the link's mode needs."""
        claims = {"iss": self.client_id, "sub": self.client_id, "aud": token_url, "jti": secrets.token_hex(16)}
        assertion = jwt.encode(
            {**claims, "exp": int(time.time()) + _ASSERTION_SECONDS},
            self._key,
            "RS384" if isinstance(self._key, rsa.RSAPrivateKey) else "ES384",
            {"kid": self._key_id} if self._key_id else None,
        )
        scopes = [f"system/{kind}.read" for kind in ("Appointment", "Slot", "Schedule", "Patient")]
        scopes += ["system/Appointment.write", "system/Slot.write"] if writes else []
        return {
            "grant_type": "client_credentials",
            "scope": self._scope or " ".join(scopes),
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": assertion,
        }
