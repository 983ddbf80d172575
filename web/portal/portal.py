"""What the pages and the senders share: the settings, and one session with the site under the portal's own key."""

import time
from collections.abc import Awaitable
from typing import TypeVar

from sooner.agents.tasks import Task
from sooner.runtime.site.folders import Part, watch_part
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital
from sooner.web.portal.languages import Languages
from sooner.web.portal.settings import Settings
from sooner.web.portal.tokens import Tokens

T = TypeVar("T")


class Portal:
    def __init__(self, part: Part, settings: Settings) -> None:
        self.settings = settings
        self.languages = Languages(settings.language, settings.translations)
        self.tokens = Tokens(part.secret_key)
        self.session = part.session()
        self.client = self.session.client
        self._changed = watch_part(part)

    @property
    def hospital(self) -> Hospital:
        return self.session.hospital

    @property
    def clock(self) -> Clock:
        return self.hospital.clock

    def now(self) -> float:
        return time.time()

    def do(self, task: Task[T]) -> Awaitable[T]:
        return self.session.do(task)

    def keep_up(self) -> None:
        """With `sooner update`, and any other change to the portal's folder."""
        if part := self._changed():
            self.tokens = Tokens(part.secret_key)
            self.session.renew(part.credentials, part.hospital)
