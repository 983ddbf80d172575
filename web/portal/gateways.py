"""Handing a message to a mail server or an SMS provider, through Apprise.

A gateway's URL holds a password, and Apprise's own log shows addresses and bodies, so neither is ever printed.
"""

import logging
import re
from collections.abc import Mapping
from typing import Any, cast
from urllib.parse import quote

import apprise

from sooner.broker.logs import warn
from sooner.schedule.contact import Channel, is_email_address
from sooner.schedule.errors import Fault, InputError
from sooner.web.portal.settings import Settings

VARIABLES: dict[Channel, str] = {"email": "SOONER_EMAIL", "sms": "SOONER_SMS"}
_SAMPLES: dict[Channel, str] = {"email": "patient@example.org", "sms": "+12025550123"}
_EXAMPLES: dict[Channel, str] = {
    "email": "mailtos://USER:PASSWORD@smtp.example.org?from=clinic@example.org&to={to}",
    "sms": "twilio://SID:TOKEN@FROM_NUMBER/{to}",
}

# It takes a filter, since uvicorn's set-up of logging enables a disabled logger again.
logging.getLogger("apprise").addFilter(lambda _: False)


class Gateway:
    def __init__(self, channel: Channel, url: str, settings: Settings) -> None:
        self.channel = channel
        self._calling_code, self._sender_name = settings.calling_code, settings.hospital_name
        # Apprise would send e-mail as HTML.
        self._url = url if re.search(r"[?&]format=", url) else f"{url}{'&' if '?' in url else '?'}format=text"
        self._asset = apprise.AppriseAsset(app_id="sooner", async_mode=False)
        remedy = f"Give an Apprise URL in which {{to}} stands for the recipient, such as {_EXAMPLES[channel]}"
        if "{to}" not in url:
            raise InputError(
                Fault(VARIABLES[channel], "it has no {to}, so all messages would go to one place.", remedy)
            )
        if self._service(_SAMPLES[channel]) is None:
            raise InputError(Fault(VARIABLES[channel], "Apprise cannot send to one recipient with this URL.", remedy))

    def send(self, address: str, title: str, body: str) -> bool:
        """Whether the gateway took it. This blocks."""
        try:
            service = self._service(address)
            return service is not None and bool(apprise.Apprise(service, asset=self._asset).notify(body, title))
        except Exception as error:  # one plug-in's fault must not end all sending
            warn("gateway failed", role="portal", channel=self.channel, error=type(error).__name__)
            return False

    def _service(self, address: str) -> apprise.NotifyBase | None:
        if self.channel == "sms" and self._calling_code and not address.startswith("+"):
            address = f"+{self._calling_code}{address.removeprefix('0')}"
        if not self._url.lower().startswith("mailto"):
            return self._instance(address)
        # Apprise would read o'brien@ as brien@, and mail the sender for what it cannot read. So it is not asked to.
        mailer: Any = self._instance(sample := _SAMPLES[self.channel])
        if mailer is None or [to for _, to in mailer.targets] != [sample] or not is_email_address(address):
            return None
        mailer.targets = [(False, address)]
        mailer.from_addr = mailer.from_addr[0] or self._sender_name or False, mailer.from_addr[1]
        return cast(apprise.NotifyBase, mailer)

    def _instance(self, address: str) -> apprise.NotifyBase | None:
        return apprise.Apprise.instantiate(self._url.replace("{to}", quote(address, safe="")), asset=self._asset)


def gateways_from(environment: Mapping[str, str], settings: Settings) -> list[Gateway]:
    urls = {channel: environment.get(variable, "").strip() for channel, variable in VARIABLES.items()}
    return [Gateway(channel, url, settings) for channel, url in urls.items() if url]
