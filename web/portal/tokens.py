"""The secret at the end of a link, and the proof that a visitor has just given the right date of birth.

Both are derived from the portal's own key, so the portal stores nothing, and a message that is sent again holds the
same link. A token ends in a check, by which a made-up one is turned away without troubling the office.
"""

import base64
import hashlib
import hmac

from sooner.protocols.portal import Envelope

PROOF_SECONDS = 30 * 60
_SECRET_LETTERS, _CHECK_LETTERS = 26, 6
"""Of five bits each."""


class Tokens:
    def __init__(self, key: str) -> None:
        self._key = key.encode()

    def for_envelope(self, envelope: Envelope) -> str:
        secret = self._sign("link", envelope.patient, envelope.address, envelope.notifications)[:_SECRET_LETTERS]
        return secret + self._check(secret)

    def is_ours(self, token: str) -> bool:
        secret, check = token[:_SECRET_LETTERS], token[_SECRET_LETTERS:]
        return token.isascii() and hmac.compare_digest(check, self._check(secret))

    def proof(self, token: str, now: float) -> str:
        """It stands in the page's address in place of a cookie, and so is short-lived."""
        return self._proof(token, str(int(now) + PROOF_SECONDS))

    def proves(self, proof: str, token: str, now: float) -> bool:
        until = proof.partition("-")[0]
        return proof.isascii() and hmac.compare_digest(proof, self._proof(token, until)) and now < int(until)

    def _proof(self, token: str, until: str) -> str:
        return f"{until}-{self._sign('proof', token, until)[:_SECRET_LETTERS]}"

    def _check(self, secret: str) -> str:
        return self._sign("check", secret)[:_CHECK_LETTERS]

    def _sign(self, *parts: object) -> str:
        # Letters and digits only, so that no phone cuts the link short.
        return base64.b32encode(hmac.digest(self._key, ascii(parts).encode(), "sha256")).decode().lower()


def digest_of(token: str) -> str:
    """What the office knows a link by."""
    return hashlib.sha256(token.encode()).hexdigest()[:32]
