"""Sends what the office's outbox holds, one channel to a sender, so that a dead SMS provider holds up no e-mail.

A message is sent first and recorded after. If the portal is killed in between, that one message goes again, and
none is ever lost.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from sooner.broker.logs import warn
from sooner.protocols.contacts import Recorded
from sooner.protocols.message import OFFICE
from sooner.protocols.portal import AskOutbox, Attempted, Envelope, IssueLink, OutboxPage
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.errors import SoonerError
from sooner.web.portal.gateways import Gateway
from sooner.web.portal.portal import Portal
from sooner.web.portal.tokens import digest_of
from sooner.web.portal.wording import message_for

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 2.0, 3600.0
_GATHER_SECONDS = 0.5
"""Between looks at the outbox, which lets changes that come together go in one message."""
_IDLE_SECONDS = 10.0
_AT_ONCE = 20
"""After this many it looks again, so that a new message does not wait behind a row of failing ones."""
_FAILING_ADDRESSES = 3
"""Fewer may be the addresses' fault, and not the gateway's."""


@dataclass(frozen=True, slots=True)
class _Retry:
    wait: float = 0
    due: float = 0


class Sender:
    def __init__(self, portal: Portal, gateway: Gateway, on_round: Callable[[], None] = lambda: None) -> None:
        self._portal, self._gateway, self._on_round = portal, gateway, on_round
        self._retries: dict[Envelope, _Retry] = {}
        self._failing: set[str] = set()
        self._woken = asyncio.Event()
        self._stopping = False
        self.behind_since: float | None = None
        """Since when there have been messages that it has not yet tried."""

    @property
    def trouble(self) -> str | None:
        down = len(self._failing) >= _FAILING_ADDRESSES
        return f"the {self._gateway.channel} gateway takes no messages. They are being retried." if down else None

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """`run` returns once the message in hand has been sent and recorded."""
        self._stopping = True
        self._woken.set()

    async def run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                pause = await self.send_due()
            except SoonerError:  # the site is down, and the outbox will keep
                pause = _FIRST_RETRY_SECONDS
            except Exception as error:  # or this task would end unseen, and the pages go on as if all were well
                warn("sending failed", role="portal", error=type(error).__name__)
                pause = _IDLE_SECONDS
            self._on_round()
            if pause > 0:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), pause)
                await asyncio.sleep(0 if self._stopping else _GATHER_SECONDS)

    async def send_due(self) -> float:
        """One round. Return the seconds until the next is due, unless something changes first."""
        portal = self._portal
        portal.keep_up()
        if self._is_quiet():
            self.behind_since = None
            return _IDLE_SECONDS
        request = AskOutbox(channel=self._gateway.channel)
        page = await portal.do(portal.client.read(OFFICE, request, OutboxPage))
        retries = self._retries = {envelope: self._retries.get(envelope, _Retry()) for envelope in page.envelopes}
        self._failing &= {envelope.address for envelope in retries}
        due = sorted((each for each in retries if retries[each].due <= portal.now()), key=lambda e: retries[e].due)
        self.behind_since = (self.behind_since or time.time()) if due and not retries[due[0]].wait else None
        for envelope in due[:_AT_ONCE]:
            if not self._stopping and not self._is_quiet():
                await self._send(envelope)
        return 0 if due else min([_IDLE_SECONDS, *(retry.due - portal.now() for retry in retries.values())])

    def _is_quiet(self) -> bool:
        portal = self._portal
        return self._gateway.channel == "sms" and portal.settings.is_quiet(portal.now(), portal.clock)

    async def _send(self, envelope: Envelope) -> None:
        portal, settings = self._portal, self._portal.settings
        token = portal.tokens.for_envelope(envelope)
        issue = IssueLink(envelope=envelope, digest=digest_of(token), seconds=settings.link_days * DAY_SECONDS)
        if not (await portal.do(portal.client.change(OFFICE, issue, Recorded))).found:
            return  # the next round brings what is due now
        language = portal.languages.closest(envelope.language)
        subject, text = message_for(envelope, f"{settings.public_url}/p/{token}", language, settings)
        taken = await asyncio.to_thread(self._gateway.send, envelope.address, subject, text)
        if taken:
            self._failing.clear()
        else:
            warn("message not sent, and will be retried", role="portal", channel=envelope.channel)
            self._failing.add(envelope.address)
        # The waits grow, since a gateway that reports a time-out may have delivered the message each time.
        wait = min(max(1.5 * self._retries[envelope].wait, _FIRST_RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
        self._retries[envelope] = _Retry(wait, portal.now() + wait)
        await self._record(Attempted(envelope=envelope, taken=taken))

    async def _record(self, attempt: Attempted) -> None:
        """Nothing more is sent until the office knows, or every round would repeat this message."""
        while True:
            with suppress(SoonerError):
                await self._portal.do(self._portal.client.change(OFFICE, attempt, Recorded))
                return
            if self._stopping:
                return
            await asyncio.sleep(_GATHER_SECONDS)
