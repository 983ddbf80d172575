"""The links that open a patient's page on the portal.

The office checks the date of birth itself. So the portal never learns it, and a restart forgets no wrong guess.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sooner.agents.live.agent import LiveAgent, prune
from sooner.agents.live.office.outbox import Outbox
from sooner.protocols.contacts import Recorded
from sooner.protocols.message import Message
from sooner.protocols.portal import IssueLink, LinkOpened, OpenLink
from sooner.schedule.contact import Channel, Contact

MOST_GUESSES = 10
"""Wrong dates of birth, after which a link is locked for good."""


@dataclass(frozen=True, slots=True)
class PageLink:
    patient: str
    channel: Channel
    expires: float
    guesses: int = 0


class PageLinks:
    def __init__(self, agent: LiveAgent, contact_of: Callable[[str], Contact], outbox: Outbox) -> None:
        self._agent, self._contact_of, self._outbox = agent, contact_of, outbox
        self._links = agent.table("page_links", PageLink)
        """By the digest of the link's secret."""
        agent.on(IssueLink, self._on_issue)
        agent.on(OpenLink, self._on_open)
        agent.on_new_day.append(lambda: prune(self._links, lambda link: link.expires <= agent.now))

    def revoke(self, patient: str, channel: Channel | None = None) -> None:
        prune(self._links, lambda link: link.patient == patient and channel in (None, link.channel))

    def _on_issue(self, _: Message, issue: IssueLink) -> Recorded:
        patient, channel = issue.envelope.patient, issue.envelope.channel
        if self._outbox.envelope(patient, channel) != issue.envelope:
            return Recorded(found=False)
        guesses = self._links[issue.digest].guesses if issue.digest in self._links else 0
        self._links[issue.digest] = PageLink(patient, channel, self._agent.now + issue.seconds, guesses)
        return Recorded()

    def _on_open(self, _: Message, request: OpenLink) -> LinkOpened:
        link = self._links.get(request.digest)
        if link is None or link.expires <= self._agent.now:
            return LinkOpened(state="unknown")
        contact = self._contact_of(link.patient)
        if link.guesses >= MOST_GUESSES:
            return LinkOpened(state="locked", language=contact.language)
        if not contact.born or request.proven or request.born == contact.born:
            return LinkOpened(state="open", language=contact.language, patient=link.patient, name=contact.name)
        if request.born is None:
            return LinkOpened(state="ask_born", language=contact.language)
        self._links[request.digest] = replace(link, guesses=link.guesses + 1)
        return LinkOpened(
            state="wrong_born" if link.guesses + 1 < MOST_GUESSES else "locked", language=contact.language
        )
