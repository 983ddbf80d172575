"""A real SMTP server on loopback, which keeps what it is sent."""

import email
import email.policy
import re
from dataclasses import dataclass

from aiosmtpd.controller import Controller
from released import free_port


@dataclass
class Mail:
    to: list[str]
    message: email.message.EmailMessage

    @property
    def text(self):
        return self.message.get_content()

    @property
    def link(self):
        [link] = re.findall(r"https?://\S+", self.text)
        return link


class MailServer:
    def __init__(self):
        self.port, self.mails, self._controller = free_port(), [], None
        self.url = f"mailto://127.0.0.1:{self.port}?from=clinic@example.org&to={{to}}"

    def __enter__(self):
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=60)
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    def to(self, address):
        return [mail for mail in self.mails if mail.to == [address]]

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append(Mail(envelope.rcpt_tos, message))
        return "250 OK"
