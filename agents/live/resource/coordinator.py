"""On a live site a coordinator's commit takes effect when the office enters it.

So a coordinator that has crashed, or was put back from a backup, never has to guess how one of its deals ended.
"""

from sooner.agents.coordinator import Coordinator, OpenDeal
from sooner.agents.party import Party
from sooner.agents.tasks import Task, ask
from sooner.protocols.ledger import Enter, Entered, Lookup
from sooner.protocols.message import OFFICE, Message, role_of
from sooner.protocols.settlement import Decision, Settle, Settled, Vote
from sooner.schedule.rules import Reason


class LiveCoordinator(Coordinator):
    def __init__(self, agent: Party) -> None:
        super().__init__(agent)
        self._entering: set[str] = set()

    def _on_settle(self, message: Message, settle: Settle) -> Settled | None:
        if role_of(message.sender) == "resource" and message.sender != self.agent.address:
            return Settled(deal=self.agent.new_id(), committed=False, reason=Reason.STALE)
        return super()._on_settle(message, settle)

    def agrees(self, vote: Vote) -> bool:
        """The office hears from each patient who must be asked, and makes an offer of the deal."""
        return vote.yes or vote.reason is Reason.CONSENT

    def all_agreed(self, deal: str, voting: OpenDeal) -> None:
        settle = voting.request and voting.request.body
        assert isinstance(settle, Settle)
        enter = Enter(deal=deal, purpose=settle.purpose, moves=settle.moves, gainer=settle.gainer)
        self.agent.run(self._enter(enter, voting))

    def _enter(self, enter: Enter, voting: OpenDeal) -> Task[None]:
        self._entering.add(enter.deal)
        entered = None
        while not isinstance(entered, Entered):
            [entered] = yield [(OFFICE, enter)]
        self._entering.remove(enter.deal)
        if entered.committed:
            self.commit(enter.deal, voting, entered.seals)
        else:
            self.abort(enter.deal, voting, entered.reason, entered.refuser)

    def tell_ending(self, party: str, deal: str) -> None:
        if deal not in self._entering:
            self.agent.run(self._look_up(party, deal))

    def _look_up(self, party: str, deal: str) -> Task[None]:
        entered = yield from ask(OFFICE, Lookup(deal=deal), Entered)
        self.agent.send(party, Decision(deal=deal, committed=entered.committed, seal=entered.seals.get(party, "")))
