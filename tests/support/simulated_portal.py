"""The real pages and senders, on a simulated site and its clock, with gateways that only keep what they are given."""

import asyncio
import html
import re
from dataclasses import dataclass, field, replace
from datetime import date

import httpx
from live_site import MONDAY, Site, row
from starlette.applications import Starlette

from sooner.agents.live.client import contacts, transfer
from sooner.agents.live.client.agent import Client
from sooner.agents.machine import InitialState
from sooner.web.portal.languages import Languages
from sooner.web.portal.pages import Pages
from sooner.web.portal.portal import Portal
from sooner.web.portal.sender import Sender
from sooner.web.portal.settings import Settings
from sooner.web.portal.tokens import Tokens

ORIGIN = "https://clinic.example.org"
LANGUAGES = Languages()


def iso(day):
    return date.fromordinal(MONDAY + day).isoformat()


@dataclass
class KeptGateway:
    channel: str
    up: bool = True
    tries: int = 0
    sent: list = field(default_factory=list)

    def send(self, address, subject, text):
        self.tries += 1
        if self.up:
            self.sent.append((address, subject, text))
        return self.up


class SimulatedPortal(Portal):
    def __init__(self, site, settings):
        self.site, self.settings, self.languages, self.tokens = site, settings, LANGUAGES, Tokens("a key")
        tag = f"portal{site.messages}"
        self.client = site.agents[f"portal:{tag}"] = Client(InitialState(f"portal:{tag}", tag), site.config)

    @property
    def hospital(self):
        return self.site.config.hospital

    def now(self):
        return self.site.now

    async def do(self, task):
        return self.site.do(task, self.client)

    def keep_up(self):
        pass


class Clinic(Site):
    """A site with a portal. It starts on a Monday at 07:00, within the quiet hours."""

    def __init__(self, *rows, settings=None, **hospital):
        super().__init__(**hospital)
        self.settings = replace(Settings(ORIGIN), **settings or {})
        self.email, self.sms = KeptGateway("email"), KeptGateway("sms")
        self.restart_portal()
        if rows:
            self.ask(transfer.load, rows, {})

    def restart_portal(self):
        self.portal = SimulatedPortal(self, self.settings)
        self.senders = [Sender(self.portal, gateway) for gateway in (self.email, self.sms)]
        pages = Pages(self.portal)
        self.app = Starlette(routes=pages.routes(), exception_handlers={404: pages.not_found})

    def ask(self, task, *arguments, desk=None, **options):
        client = self.client(desk) if desk else self.operator
        result = self.do(task(client, *arguments, **options), client)
        self.run(5)
        return result

    def details(self, patient, **details):
        return self.ask(contacts.set_contact, patient, **details)

    def calls(self, desk=None):
        listed = self.ask(contacts.notifications, calls_only=True, desk=desk)
        return [(each.notification.patient, each.notification.what, each.state) for each in listed]

    def send(self):
        """One round of each sender. Return what went out."""

        async def rounds():
            for sender in self.senders:
                await sender.send_due()

        before = len(self.email.sent), len(self.sms.sent)
        asyncio.run(rounds())
        return self.email.sent[before[0] :] + self.sms.sent[before[1] :]

    def link(self, address):
        self.send()
        return (
            [text for to, _, text in self.email.sent + self.sms.sent if to == address][-1].split(ORIGIN)[1].split()[0]
        )

    def get(self, path):
        return self._request("GET", path, None)

    def submit(self, path, **form):
        return self._request("POST", path, form)

    def _request(self, method, path, form):
        async def request():
            transport = httpx.ASGITransport(self.app)
            async with httpx.AsyncClient(transport=transport, base_url=ORIGIN, follow_redirects=True) as client:
                return await client.request(method, path, data=form)

        response = asyncio.run(request())
        response.words = " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())
        response.words = re.sub(r"(?<=day),(?= \d)", "", response.words)  # Babel's versions differ on this comma
        self.run(5)
        return response


def with_a_free_slot(**options):
    """ana could move from day 6 to any of days 2 to 5, and ben from day 7. Each has an e-mail address."""
    clinic = Clinic(
        row("a", "ana", "CT1", 6, earliest=row("", "", "CT1", 2).slot.start),
        row("b", "ben", "ECG", 7, earliest=row("", "", "ECG", 2).slot.start),
        **options,
    )
    for patient in "ana", "ben":
        clinic.details(patient, email=f"{patient}@example.org")
    return clinic


def offer_in(page):
    return html.unescape(re.search(r'name="offer" value="([^"]+)"', page.text)[1])
